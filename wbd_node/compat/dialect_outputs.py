"""The ports that clients of the legacy module and of the device know.

A wrench is force in N and then moment in Nm. An encoder returns None for silence.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from wbd_node.compat.mass_outputs import mass_outputs
from wbd_node.compat.sole_outputs import sole_outputs
from wbd_node.estimation.estimate import Estimate
from wbd_node.messages.outputs import Encoder, wrench_output
from wbd_node.model import icub
from wbd_node.model.robot import ROOT, Robot
from wbd_node.model.spatial import Array, rotate_wrench
from wbd_node.pipeline.estimator import Estimator
from wbd_node.settings.schema import WrenchPort
from wbd_node.wire.bottle import Items

INERTIAL_CUTOFF_HZ = 3.0  # gravityCompensator expects this port to be smooth


def dialect_outputs(estimator: Estimator) -> dict[str, Encoder]:
    """Each port's encoder, by its name after the node's own.

    A port is left out if the model lacks its frame or its sensor.
    """
    robot = estimator.robot
    is_legacy = estimator.settings.ports.dialect == "legacy"
    outputs: dict[str, Encoder] = {"/filtered/inertial:o": FilteredInertial(estimator)}
    outputs |= sole_outputs(robot)
    for side in icub.SIDES:
        outputs |= _contact_ports(robot, side, is_legacy)
        outputs |= _foot_ports(robot, side, is_legacy)
        outputs |= _sensor_ports(robot, side)
    return outputs | mass_outputs(robot)


class FilteredInertial:
    """Acceleration in m/s² and angular velocity in deg/s, in the IMU's frame.

    They pass through a first-order low-pass, which starts at the first reading.
    While the IMU is out, the estimate's gravity stands in: gravityCompensator exits
    after 0.2 s of silence.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._health = estimator.health
        self._filtered: Array = np.zeros(6)
        self._time = -math.inf

    def __call__(self, estimate: Estimate) -> Items | None:
        """Take this cycle's reading, and return the port's message."""
        reading = self._reading(estimate)
        if reading is None:
            return None
        elapsed = abs(estimate.time - self._time)
        memory = math.exp(-2 * math.pi * INERTIAL_CUTOFF_HZ * elapsed)
        self._filtered = reading + memory * (self._filtered - reading)
        self._time = estimate.time
        return list(self._filtered.tolist())

    def _reading(self, estimate: Estimate) -> Array | None:
        if self._health.imu.usable:
            imu = self._health.readings[self._health.imu.channels]
            gyroscope, accelerometer = imu.reshape(2, 3)
            return np.array([*accelerometer, *np.degrees(gyroscope)])
        frame = self._estimator.imu_frame
        if frame is None:
            return None
        up = -estimate.gravity @ estimate.pose(frame.name).rotation
        return np.array([*up, 0.0, 0.0, 0.0])


def _contact_ports(robot: Robot, side: str, is_legacy: bool) -> dict[str, Encoder]:
    """The contact wrench on a link, about one of its frames and in another's axes."""
    letter = icub.SIDES[side]
    hand = f"{letter}_hand_dh_frame"
    foot = f"{letter}_foot_dh_frame"
    end_of_leg = foot if is_legacy else f"{letter}_lower_leg"
    cartesian_arm = f"/{side}_arm/cartesianEndEffectorWrench:o"
    origins_and_axes = {
        f"/{side}_arm/endEffectorWrench:o": (hand, hand),
        cartesian_arm: (hand, ROOT),
        f"/{side}_leg/endEffectorWrench:o": (foot, foot),
        f"/{side}_leg/cartesianEndEffectorWrench:o": (end_of_leg, ROOT),
    }
    outputs = {
        port: wrench_output(robot, WrenchPort(link=origin, origin=origin, axes=axes))
        for port, (origin, axes) in origins_and_axes.items()
        if robot.has_frame(origin)
    }
    if is_legacy and cartesian_arm in outputs:
        outputs[cartesian_arm] = partial(_with_norms, outputs[cartesian_arm])
    return outputs


def _foot_ports(robot: Robot, side: str, is_legacy: bool) -> dict[str, Encoder]:
    """A foot sensor's reading. The legacy port replaces the sole's contact."""
    letter = icub.SIDES[side]
    foot = f"{letter}_foot_dh_frame"
    sensor = robot.find_sensor(f"{letter}_foot_ft")
    if sensor is None or not robot.has_frame(foot):
        return {}
    axes_of_ports = {f"/{side}_foot/endEffectorWrench:o": foot}
    if is_legacy:
        axes_of_ports[f"/{side}_foot/cartesianEndEffectorWrench:o"] = ROOT
    return {
        port: partial(_foot_reading, sensor, axes)
        for port, axes in axes_of_ports.items()
    }


def _sensor_ports(robot: Robot, side: str) -> dict[str, Encoder]:
    """The measured and the predicted wrench at a shoulder's or a hip's sensor."""
    outputs: dict[str, Encoder] = {}
    for limb, port, term in (
        ("arm", "ext_ft_sens", _unexplained),
        ("leg", "ext_ft_sens", _unexplained),
        ("leg", "sensorWrench", _measured),
        ("leg", "modelWrench", _predicted),
    ):
        sensor = robot.find_sensor(f"{icub.SIDES[side]}_{limb}_ft")
        if sensor is not None:
            outputs[f"/{side}_{limb}/{port}:o"] = partial(_negated, term, sensor)
    return outputs


def _with_norms(encode: Encoder, estimate: Estimate) -> Items | None:
    """A wrench, and then the sizes of its force and of its moment."""
    wrench = encode(estimate)
    if wrench is None:
        return None
    return [*wrench, math.hypot(*wrench[:3]), math.hypot(*wrench[3:])]


def _foot_reading(sensor: int, axes: str, estimate: Estimate) -> Items | None:
    """The foot's wrench on the leg, about the sensor and in the axes of a frame.

    It is the offset-free reading itself, with no model term.
    """
    if not estimate.situation.working[sensor]:
        return None
    mounted = estimate.situation.dynamics.robot.sensors[sensor]
    to_child = -mounted.reading_to_child[:3, :3]  # the minus makes it act on the parent
    to_root = estimate.link_pose(mounted.child_link).rotation @ to_child
    to_axes = estimate.pose(axes).rotation.T @ to_root
    return list(rotate_wrench(to_axes, estimate.ft[sensor]).tolist())


def _negated(
    term: Callable[[Estimate, int], Array], sensor: int, estimate: Estimate
) -> Items | None:
    """The legacy module negates a reading, to make it the robot's on the world."""
    if not estimate.situation.working[sensor]:
        return None
    return list((-term(estimate, sensor)).tolist())


def _measured(estimate: Estimate, sensor: int) -> Array:
    return np.asarray(estimate.ft[sensor])


def _predicted(estimate: Estimate, sensor: int) -> Array:
    return np.asarray(estimate.predicted_ft[sensor])


def _unexplained(estimate: Estimate, sensor: int) -> Array:
    return _measured(estimate, sensor) - _predicted(estimate, sensor)
