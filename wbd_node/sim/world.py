"""What is around the robot, and the shapes with which the robot meets it.

That is a fixture for one foot, or the floor and perhaps a table. The world's z is up.
"""

from typing import Any

import mujoco
import numpy as np

from wbd_node.model import icub
from wbd_node.model.frames import zero_poses
from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.scenarios import Scenario

TIME_STEP = 0.001  # s, of the physics
FRICTION = 1.0  # the floor's coefficient
SOLE_HALF_THICKNESS = 0.005  # m
TABLE_FRICTION = 0.5
TABLE_HALF_SIZE = (0.15, 0.4, 0.02)  # m
TABLE_SHIFT = 0.08  # m along x, from the forearms' pads to the table's middle
TABLE_GAP = 0.015  # m below the forearms at the start
FOREARM_PAD_RADIUS = 0.035  # m
FOREARM_PAD_REACH = 0.03  # m from the forearm's frame towards the elbow

# MuJoCo's constraints are soft by default.
_STIFF = {"solref": (0.005, 1.0), "solimp": (0.97, 0.995, 0.001, 0.5, 2.0)}
# With these masks the robot collides with the world, and not with itself.
_OF_WORLD = {"contype": 1, "conaffinity": 0}
_OF_ROBOT = {"contype": 0, "conaffinity": 1}


def furnish(scenario: Scenario, body: Body, spec: Any) -> None:
    """Add what the scenario needs to the body's `mujoco.MjSpec`."""
    spec.option.timestep = TIME_STEP
    if scenario.mount == "l_sole":
        _add_fixture(body, spec)
    if scenario.has_floor:
        _add_floor(spec)
        _add_soles(body, spec)
        if scenario.table:
            _add_table(spec)
            _add_forearm_pads(body, spec)


def place(scenario: Scenario, body: Body) -> None:
    """Put the robot and the table where they start. The joints must be posed."""
    if scenario.mount == "pole":
        return
    _stand_at_origin(body)
    if scenario.mount == "l_sole":
        _close_fixture(body)
    if scenario.table:
        _put_table_under_forearms(body)


def forearm_pad(side: str) -> str:
    """The name of the shape where the `left` or `right` forearm meets the table."""
    return f"{icub.SIDES[side]}_forearm"


def _add_fixture(body: Body, spec: Any) -> None:
    spec.add_equality(
        type=mujoco.mjtEq.mjEQ_WELD,
        objtype=mujoco.mjtObj.mjOBJ_BODY,
        name1=body.placement("l_sole").link,
        name2="world",
        **_STIFF,
    )


def _add_floor(spec: Any) -> None:
    # With these two options, a foot that stays inside its friction cone hardly creeps.
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    spec.option.impratio = 10
    spec.worldbody.add_geom(
        type=mujoco.mjtGeom.mjGEOM_PLANE,
        size=(2, 2, 0.1),
        friction=(FRICTION, 0, 0),
        **_OF_WORLD,
        **_STIFF,
    )


def _add_soles(body: Body, spec: Any) -> None:
    """Give each foot a thin box whose underside is the sole's polygon."""
    corners = np.array(icub.SOLE_POLYGON)
    centre_in_sole = np.array([*corners.mean(axis=0), SOLE_HALF_THICKNESS])
    half_size = (*np.ptp(corners, axis=0) / 2, SOLE_HALF_THICKNESS)
    for name in icub.SOLES:
        level = body.placement(name).then(_level_axes(body, name), np.zeros(3))
        box = level.then(np.eye(3), centre_in_sole)
        spec.body(box.link).add_geom(
            type=mujoco.mjtGeom.mjGEOM_BOX,
            size=half_size,
            pos=box.position,
            quat=box.quaternion,
            density=0,
            **_OF_ROBOT,
            **_STIFF,
        )


def _level_axes(body: Body, sole: str) -> Array:
    """Forward, left and up, as columns in a sole's frame. For most, the identity."""
    sole_to_root = zero_poses(body.description.document)[sole][:3, :3]
    if sole_to_root[2, 2] > 0.5:
        return np.eye(3)
    return np.asarray(sole_to_root.T * (-1, -1, 1))  # an iCub's root faces backwards


def _add_table(spec: Any) -> None:
    """It starts out of reach, and is a mocap body so that `place` can move it."""
    table = spec.worldbody.add_body(name="table", mocap=True, pos=(2.0, 0.0, 0.0))
    table.add_geom(
        name="table",
        type=mujoco.mjtGeom.mjGEOM_BOX,
        size=TABLE_HALF_SIZE,
        friction=(TABLE_FRICTION, 0, 0),
        priority=1,  # its friction counts, and not the pad's
        **_OF_WORLD,
    )


def _add_forearm_pads(body: Body, spec: Any) -> None:
    for side, letter in icub.SIDES.items():
        forearm = body.placement(f"{letter}_forearm_dh_frame")
        towards_elbow = -forearm.position / np.linalg.norm(forearm.position)
        spec.body(forearm.link).add_geom(
            name=forearm_pad(side),
            type=mujoco.mjtGeom.mjGEOM_SPHERE,
            size=(FOREARM_PAD_RADIUS, 0, 0),
            pos=forearm.position + FOREARM_PAD_REACH * towards_elbow,
            density=0,
            **_OF_ROBOT,
        )


def _stand_at_origin(body: Body) -> None:
    """Move the root so that the left sole is level, at the world's origin."""
    root_position = body.data.qpos[:3]
    root_quaternion = body.data.qpos[3:7]
    root_position[:] = 0
    root_quaternion[:] = (1, 0, 0, 0)
    mujoco.mj_kinematics(body.model, body.data)

    sole_to_root, sole_in_root = body.pose("l_sole")
    sole_to_root = sole_to_root @ _level_axes(body, "l_sole")
    root_position[:] = -sole_in_root @ sole_to_root
    mujoco.mju_mat2Quat(root_quaternion, sole_to_root.T.ravel())
    mujoco.mj_kinematics(body.model, body.data)


def _close_fixture(body: Body) -> None:
    """Weld the left foot where it is. A weld holds the world's pose in the foot."""
    foot = body.data.body(body.placement("l_sole").link)
    weld = body.model.eq_data[0]
    weld[:3] = 0  # the anchor
    weld[3:6] = -foot.xpos @ foot.xmat.reshape(3, 3)
    weld[6:10] = foot.xquat * (1, -1, -1, -1)
    weld[10] = 1.0  # the weight of rotation against translation


def _put_table_under_forearms(body: Body) -> None:
    pads = [body.data.geom(forearm_pad(side)).xpos for side in icub.SIDES]
    drop = FOREARM_PAD_RADIUS + TABLE_GAP + TABLE_HALF_SIZE[2]
    shift = np.array([TABLE_SHIFT, 0.0, -drop])
    body.data.mocap_pos[0] = np.mean(pads, axis=0) + shift
