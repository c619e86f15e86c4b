"""Noise-free random states against MuJoCo."""

import gc

import icub_models
import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tests.generated_robot import write_generated_urdf
from tests.oracle import (
    EXACT,
    ORIGIN,
    assert_matches,
    exact_estimator,
    random_case,
    random_wrench,
)
from wbd_node import InputError, Quality, Sample
from wbd_node.model import icub
from wbd_node.model.spatial import wrench_transform, wrench_transforms

MODELS = ("iCubGenova04", "iCubLisboa01", "iCubGenova03", "iCubGazeboV2_7")


@pytest.mark.parametrize("model", MODELS)
def test_one_wrench_in_every_subgraph_matches_mujoco(model):
    estimator = exact_estimator(model)
    frames = [
        c.frame
        for c in estimator.contacts.current
        if c.source == "assumed" and c.frame != "root_link"
    ]
    assert len(frames) == len(estimator.sensor_names)
    for seed in range(5):
        case = random_case(
            estimator,
            seed,
            [(f, ORIGIN, random_wrench(seed + 10 * i)) for i, f in enumerate(frames)],
        )
        assert_matches(estimator.step(case.sample), case)


@pytest.mark.parametrize("model", MODELS)
def test_predicted_ft_matches_mujoco(model):
    estimator = exact_estimator(model)
    for seed in range(5):
        case = random_case(estimator, seed)
        assert_allclose(
            estimator.step(case.sample).predicted_ft, case.sample.ft, **EXACT
        )


@pytest.mark.parametrize("known", [False, True])
def test_predicted_ft_follows_the_support_and_known_loads(known):
    payload = random_wrench(2)
    hypotheses = [
        {
            "frame": "r_hand",
            "kind": "known",
            "point": [0.1, 0, 0],
            "value": payload.tolist(),
        }
    ] * known
    estimator = exact_estimator(
        contacts__support=["l_sole"], contacts__hypotheses=hypotheses
    )
    loads = [("l_sole", ORIGIN, 5 * random_wrench(1))] + [
        ("r_hand", np.array([0.1, 0, 0]), payload)
    ] * known
    case = random_case(estimator, 3, loads, held=False)
    assert_allclose(estimator.step(case.sample).predicted_ft, case.sample.ft, atol=1e-5)


def test_a_push_changes_the_torques_by_minus_jacobian_transpose():
    estimator = exact_estimator()
    push = random_wrench(0)
    free = estimator.step(random_case(estimator, 7).sample).torques
    case = random_case(estimator, 7, [("l_hand", ORIGIN, push)])
    body = case.body
    jacobian = np.zeros((6, case.body.model.nv))
    mujoco.mj_jacBody(
        body.model, body.data, jacobian[:3], jacobian[3:], body.model.body("l_hand").id
    )
    in_world = (push.reshape(2, 3) @ body.pose("l_hand")[0].T).ravel()
    columns = [6 + body.joint_names.index(name) for name in estimator.joint_names]
    assert_allclose(
        estimator.step(case.sample).torques - free,
        -jacobian[:, columns].T @ in_world,
        **EXACT,
    )


def test_a_robot_that_is_no_icub(tmp_path):
    estimator = exact_estimator(
        write_generated_urdf(tmp_path / "robot.urdf"), imu_frame="trunk"
    )
    case = random_case(
        estimator, 0, [(f"limb{i}_link2", ORIGIN, random_wrench(i)) for i in range(2)]
    )
    estimate = estimator.step(case.sample)
    assert [contact.link for contact in estimate.contacts] in (
        ["trunk", f"limb{a}_link2", f"limb{1 - a}_link2"] for a in (0, 1)
    )
    assert_matches(estimate, case)


@pytest.mark.parametrize("model", icub_models.get_robot_names())
def test_every_icub_model_carries_its_own_weight(model):
    estimator = exact_estimator(model, fixed_frame="root_link")
    estimate = estimator.step(
        Sample(time=0.0, joint_positions=np.zeros(len(estimator.joint_names)))
    )
    (support,) = estimate.contacts
    assert support.wrench[2] == pytest.approx(9.81 * estimator.robot.mass)
    assert set(estimate.quality) == {Quality.MODEL_ONLY}


def test_a_fixed_frame_and_its_gravity_stand_in_for_the_imu():
    case = random_case(exact_estimator(), 4, moving=False)
    gravity = np.array([0, 0, -9.81]) @ case.body.pose("l_sole")[0]
    case.sample.accelerometer = case.sample.gyroscope = None
    assert_matches(
        exact_estimator(fixed_frame="l_sole", gravity=gravity.tolist()).step(
            case.sample
        ),
        case,
    )


@pytest.mark.parametrize(
    ("lost", "pushed", "model_only"),
    [
        (["l_leg_ft"], "l_sole", ()),
        (["l_foot_ft"], "l_sole", ()),
        (["r_arm_ft"], "l_hand", icub.PARTS["right_arm"]),
    ],
)
def test_an_absent_sensor_merges_its_two_subgraphs(lost, pushed, model_only):
    estimator = exact_estimator()
    case = random_case(estimator, 5, [(pushed, ORIGIN, random_wrench(1))])
    case.sample.stamps = [
        np.nan if name in lost else 1.0 for name in estimator.source_names
    ]
    case.sample.ft[estimator.sensor_names.index(lost[0])] = np.nan
    estimate = estimator.step(case.sample)
    assert len(estimate.subgraphs) == 6
    assert_matches(estimate, case)
    unmeasured = {
        name
        for name, quality in zip(estimator.joint_names, estimate.quality, strict=True)
        if quality < 2
    }
    assert unmeasured == {*icub.PARTS["head"], *model_only}


def test_gravity_torques_and_centre_of_mass():
    estimator = exact_estimator()
    case = random_case(estimator, 6, moving=False)
    estimate = estimator.step(case.sample)
    assert_allclose(estimate.gravity_torques(), case.torques, **EXACT)
    rotation, origin = case.body.pose("root_link")
    assert_allclose(
        estimate.centre_of_mass()[0],
        (case.body.data.body("root_link").subtree_com - origin) @ rotation,
        **EXACT,
    )


def test_an_estimate_outlives_later_steps_and_garbage_collection():
    estimator = exact_estimator()
    case = random_case(estimator, 1)
    estimate = estimator.step(case.sample)
    assert estimator.step(random_case(estimator, 2).sample).predicted_ft.any()
    del estimator
    gc.collect()
    assert_allclose(estimate.predicted_ft, case.sample.ft, **EXACT)
    assert_matches(estimate, case)


@pytest.mark.parametrize(
    "field", ["joint_positions", "ft", "accelerometer", "joint_velocities"]
)
def test_a_wrong_shape_is_named_before_idyntree_sees_it(field):
    estimator = exact_estimator()
    sample = random_case(estimator, 0).sample
    setattr(sample, field, getattr(sample, field)[:-1])
    with pytest.raises(InputError, match=field):
        estimator.step(sample)


def test_batched_wrench_transforms_equal_the_single_one():
    rotation = Rotation.from_rotvec([0.3, -1.2, 0.7]).as_matrix()
    position = np.array([0.1, -0.2, 0.3])
    pose = np.concatenate([position, rotation.ravel()])
    assert_allclose(
        wrench_transforms(pose[None])[0],
        wrench_transform(rotation, position),
        atol=1e-14,
    )
