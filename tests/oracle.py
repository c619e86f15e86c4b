"""Random noise-free states, with MuJoCo's forces as the truth."""

from dataclasses import dataclass
from functools import cache

import mujoco
import numpy as np
from numpy.testing import assert_allclose

from wbd_node import Estimator, Sample, load_settings
from wbd_node.sim.body import Body

ORIGIN = np.zeros(3)
EXACT = {"atol": 1e-6, "rtol": 0}


@dataclass
class Case:
    sample: Sample
    torques: np.ndarray
    wrenches: dict
    body: Body


def exact_estimator(model="iCubGenova04", **changes):
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return Estimator(
        load_settings(
            overrides={"model": str(model), "offsets.at_startup": "zero", **overrides}
        )
    )


@cache
def _body(path):
    return Body(str(path), floating=True)


def random_case(estimator, seed, loads=(), *, held=True, moving=True):
    """`loads` are (frame, point, wrench), in that frame.

    Unless `held` by its root, the robot moves as they make it.
    """
    body = _body(estimator.robot.path)
    random = np.random.default_rng(seed)
    model = body.model
    data = body.data
    data.qpos[:] = random.uniform(-1, 1, model.nq)
    data.qpos[3:7] /= np.linalg.norm(data.qpos[3:7])
    data.qvel[:], data.qacc[:] = moving * random.uniform(-2, 2, (2, model.nv))
    data.xfrc_applied[:] = 0
    mujoco.mj_kinematics(model, data)
    for frame, point, wrench in loads:
        at = body.placement(frame)
        body.apply(
            at.link,
            at.position + at.rotation @ point,
            at.rotation @ wrench[:3],
            at.rotation @ wrench[3:],
        )
    mujoco.mj_inverse(model, data)
    if not held:
        _free_the_root(body)

    imu = np.zeros(6)
    mujoco.mj_objectAcceleration(
        model, data, mujoco.mjtObj.mjOBJ_SITE, model.site("site0").id, imu, 1
    )
    joints = [body.joint_names.index(name) for name in estimator.joint_names]
    accelerometer, gyroscope = body.imu()
    sample = Sample(
        time=0.0 if estimator.latest is None else estimator.latest.time + 0.01,
        joint_positions=body.positions[joints],
        joint_velocities=body.velocities[joints],
        joint_accelerations=body.accelerations[joints],
        ft=body.ft()[
            [body.sensor_names.index(name) for name in estimator.sensor_names]
        ],
        accelerometer=accelerometer,
        gyroscope=gyroscope,
        angular_acceleration=imu[:3],
    )
    return Case(sample, body.joint_torques()[joints], body.external_wrenches(), body)


def _free_the_root(body):
    """The wrench that holds the root is linear in its acceleration; find where it
    vanishes.
    """
    model = body.model
    data = body.data
    root = body.model.body(body.root).id

    def holding(acceleration):
        data.qacc[:6] = acceleration
        mujoco.mj_inverse(model, data)
        return data.cfrc_int[root].copy()

    at_rest = holding(np.zeros(6))
    holding(
        -np.linalg.solve(
            np.transpose([holding(unit) - at_rest for unit in np.eye(6)]), at_rest
        )
    )


def random_wrench(seed, *, moment=True):
    return np.random.default_rng(seed).uniform(-1, 1, 6) * np.repeat(
        [20.0, 2.0 * moment], 3
    )


def assert_matches(estimate, case):
    assert_allclose(estimate.torques, case.torques, **EXACT)
    for link in estimate.situation.dynamics.robot.link_names:
        assert_allclose(
            estimate.wrench_on(link),
            case.wrenches.get(link, np.zeros(6)),
            **EXACT,
            err_msg=link,
        )
