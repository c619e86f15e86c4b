"""The ports that wholeBodyDynamics' clients know: those of the legacy module, and the
device's usual ones.
"""

import math
from functools import partial

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.model import icub
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array, rotate_wrench
from wbd_node.settings.schema import WrenchPort
from wbd_node.wire.bottle import Items
from wbd_node.wire.outputs import Encoder, wrench_output

INERTIAL_CUTOFF_HZ = 3.0  # gravityCompensator expects this port to be smooth
_ROOT = "root_link"
# the foot's frame has x up
_FOOT_TO_UPRIGHT = np.array([[0.0, 0.0, -1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 0.0]])


def dialect_outputs(estimator: Estimator) -> dict[str, Encoder]:
    robot = estimator.robot
    outputs: dict[str, Encoder] = {"/filtered/inertial:o": FilteredInertial(estimator)}
    for side, letter in icub.SIDES.items():
        outputs |= _end_effectors(robot, side, letter, estimator.settings.ports.dialect)
        for limb in ("arm", "leg"):
            if (sensor := robot.find_sensor(f"{letter}_{limb}_ft")) is not None:
                outputs[f"/{side}_{limb}/ext_ft_sens:o"] = partial(
                    _sensor_terms, sensor, -1.0, 1.0
                )
                if limb == "leg":
                    outputs[f"/{side}_leg/sensorWrench:o"] = partial(
                        _sensor_terms, sensor, -1.0, 0.0
                    )
                    outputs[f"/{side}_leg/modelWrench:o"] = partial(
                        _sensor_terms, sensor, 0.0, -1.0
                    )
    return outputs | _centres_of_mass(robot)


def _end_effectors(
    robot: Robot, side: str, letter: str, dialect: str
) -> dict[str, Encoder]:
    hand, foot, sole, shin = (
        f"{letter}_{name}"
        for name in ("hand_dh_frame", "foot_dh_frame", "sole", "lower_leg")
    )
    frames = {
        "arm/endEffectorWrench": (hand, hand),
        "arm/cartesianEndEffectorWrench": (hand, _ROOT),
        "leg/endEffectorWrench": (foot, foot),
        "leg/cartesianEndEffectorWrench": (foot, _ROOT)
        if dialect == "legacy"
        else (shin, _ROOT),
        "foot/cartesianEndEffectorWrench": (sole, sole),
    }
    outputs = {
        f"/{side}_{port}:o": wrench_output(
            robot, WrenchPort(link=origin, origin=origin, axes=axes)
        )
        for port, (origin, axes) in frames.items()
        if robot.has_frame(origin)
    }
    arm = f"/{side}_arm/cartesianEndEffectorWrench:o"
    if dialect == "legacy" and arm in outputs:
        outputs[arm] = partial(_with_norms, outputs[arm])
    sensor = robot.find_sensor(f"{letter}_foot_ft")
    if sensor is not None and robot.has_frame(foot):
        outputs[f"/{side}_foot/endEffectorWrench:o"] = partial(
            _foot_reading, sensor, foot
        )
        if dialect == "legacy":
            outputs[f"/{side}_foot/cartesianEndEffectorWrench:o"] = partial(
                _foot_reading, sensor, _ROOT
            )
    return outputs


def _with_norms(encode: Encoder, estimate: Estimate) -> Items | None:
    wrench = encode(estimate)
    return (
        None
        if wrench is None
        else [*wrench, math.hypot(*wrench[:3]), math.hypot(*wrench[3:])]
    )


def _foot_reading(sensor: int, axes: str, estimate: Estimate) -> Items | None:
    """The offset-free reading itself, with no model term, turned to other axes."""
    if not estimate.situation.working[sensor]:
        return None
    mounted = estimate.situation.dynamics.robot.sensors[sensor]
    to_root = (
        estimate.poses[mounted.child_link, 3:].reshape(3, 3)
        @ -mounted.reading_to_child[:3, :3]
    )
    return list(
        rotate_wrench(estimate.pose(axes)[0].T @ to_root, estimate.ft[sensor]).tolist()
    )


def _sensor_terms(
    sensor: int, measured: float, model: float, estimate: Estimate
) -> Items | None:
    """The legacy module negates the sensor's reading, so that these are wrenches of the
    robot on the world.
    """
    if not estimate.situation.working[sensor]:
        return None
    return list(
        (
            measured * estimate.ft[sensor] + model * estimate.predicted_ft[sensor]
        ).tolist()
    )


class FilteredInertial:
    """Acceleration in m/s² and angular velocity in deg/s, in the IMU's frame."""

    def __init__(self, estimator: Estimator) -> None:
        self._health = estimator.health
        self._value: Array = np.zeros(6)
        self._time = -math.inf

    def __call__(self, estimate: Estimate) -> Items | None:
        if not self._health.imu.usable:
            return None
        reading = self._health.readings[self._health.imu.channels]
        target = np.concatenate([reading[3:], np.degrees(reading[:3])])
        memory = math.exp(
            -2 * math.pi * INERTIAL_CUTOFF_HZ * abs(estimate.time - self._time)
        )
        self._value, self._time = (
            target + memory * (self._value - target),
            estimate.time,
        )
        return list(self._value.tolist())


def _centres_of_mass(robot: Robot) -> dict[str, Encoder]:
    # A link belongs to the part of the nearest joint towards the root; the root goes
    # with the torso.
    part_of_link = {robot.root: "torso"}
    part_of_link |= {
        link: part
        for part, joints in robot.parts.items()
        for link in robot.link_of_joint[joints]
    }
    groups: dict[str, list[int]] = {}
    for link in robot.links_from_root:
        part = part_of_link.setdefault(
            link, part_of_link.get(robot.parent_link[link], "torso")
        )
        groups.setdefault(part, []).append(link)
        groups.setdefault(
            "lower_body" if part == "torso" or part.endswith("_leg") else "upper_body",
            [],
        ).append(link)
    outputs: dict[str, Encoder] = {
        f"/{name}/com:o": partial(_com, links) for name, links in groups.items()
    }
    outputs["/com:o"] = _whole_com
    if robot.has_frame("r_foot_dh_frame") and robot.has_frame("l_foot_dh_frame"):
        outputs |= {
            "/com_foot:o": _com_in_foot,
            "/root_position_vec:o": _root_vector,
            "/root_position_mat:o": _root_matrix,
        }
    return outputs


def _com(links: list[int], estimate: Estimate) -> Items:
    position, mass = estimate.centre_of_mass(links)
    return [*position.tolist(), mass]


def _whole_com(estimate: Estimate) -> Items:
    position, mass = estimate.centre_of_mass()
    return [*position.tolist(), mass, *estimate.centre_of_mass_velocity().tolist()]


def _com_in_foot(estimate: Estimate) -> Items:
    """From the right foot, in the module's axes there: x forward, y left, z up."""
    rotation, position = estimate.pose("r_foot_dh_frame")
    up, right, forward = ((estimate.centre_of_mass()[0] - position) @ rotation).tolist()
    return [forward, -right, up, 1.0]


def _root_in_left_foot(estimate: Estimate) -> Array:
    rotation, position = estimate.pose("l_foot_dh_frame")
    upright = _FOOT_TO_UPRIGHT @ rotation.T
    return np.block([[upright, -(upright @ position)[:, None]], [np.zeros(3), 1.0]])


def _root_matrix(estimate: Estimate) -> Items:
    # how a yarp::sig::Matrix travels
    return [4, 4, _root_in_left_foot(estimate).ravel().tolist()]


def _root_vector(estimate: Estimate) -> Items:
    pose = _root_in_left_foot(estimate)
    roll, yaw = math.atan2(pose[2, 1], pose[2, 2]), math.atan2(pose[1, 0], pose[0, 0])
    pitch = math.atan2(-pose[2, 0], math.hypot(pose[0, 0], pose[1, 0]))
    return [*map(math.degrees, (roll, pitch, yaw)), *(1000 * pose[:3, 3]).tolist()]
