import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from wbd_node.model.pose import Pose, positions_of, rotations_of

RANDOM = np.random.default_rng(0)
A, B = (
    Pose(Rotation.from_rotvec(turn).as_matrix(), shift)
    for turn, shift in RANDOM.normal(size=(2, 2, 3))
)
POINTS = RANDOM.normal(size=(4, 3))


def test_poses_compose_and_invert_as_their_matrices_do():
    assert_allclose(A.then(B).matrix(), A.matrix() @ B.matrix())
    assert_allclose(A.inverse().matrix(), np.linalg.inv(A.matrix()))
    assert_allclose(Pose.from_matrix(A.matrix()).to_parent(POINTS), A.to_parent(POINTS))
    assert_allclose(A.from_parent(A.to_parent(POINTS)), POINTS)


def test_a_force_keeps_its_line_of_action_from_frame_to_frame():
    point, force = POINTS[:2]
    wrench = np.r_[force, np.cross(point, force)]
    turned = A.rotation @ force
    in_parent = np.r_[turned, np.cross(A.to_parent(point), turned)]
    assert_allclose(A.wrench_matrix() @ wrench, in_parent)
    assert_allclose(A.wrench_from_parent(in_parent), wrench)


def test_a_row_holds_the_position_and_then_the_rotation_by_rows():
    rows = np.array([[*pose.position, *pose.rotation.ravel()] for pose in (A, B)])
    assert_allclose(Pose.from_row(rows[1]).matrix(), B.matrix())
    assert_allclose(rotations_of(rows), [A.rotation, B.rotation])
    assert_allclose(positions_of(rows), [A.position, B.position])
