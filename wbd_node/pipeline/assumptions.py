"""What the estimator has to assume about the parts of the robot that it does not hear
from.
"""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from wbd_node.contacts.graph import Quality
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.uncertainty.priors import FACTORY_MATRIX
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.source import State


def assumptions(estimator: Estimator, held_joints: frozenset[str]) -> list[str]:
    """One line for each assumption; `held_joints` are those that no board reports."""
    return [*on_missing_data(estimator, held_joints), *_on_calibration(estimator)]


def _on_calibration(estimator: Estimator) -> list[str]:
    """An F/T sensor with no calibration is taken to be as wrong as real ones are."""
    latest = estimator.latest
    if latest is None or not latest.ready:
        return []
    is_there = [source.state is not State.ABSENT for source in estimator.health.sensors]
    is_rough = estimator.uncertainty.errors.uncalibrated_mask & is_there
    names = list(compress(estimator.sensor_names, is_rough))
    return [_calibration_note(names, latest)] if names else []


def _calibration_note(sensors: Sequence[str], estimate: Estimate) -> str:
    """For a ready estimate, and the F/T sensors in it that are not calibrated."""
    note = (
        f"not calibrated: {', '.join(sensors)}. Such a sensor's forces are often "
        f"{FACTORY_MATRIX[0, 0]:.0%} off, so error bars and collision thresholds are "
        "wide"
    )
    is_measured = estimate.quality == Quality.MEASURED
    is_measured &= np.isfinite(estimate.torque_sd)
    if not is_measured.any():
        return f"{note}; `wbd-node self-calibrate` narrows them"
    now = math.sqrt(np.square(estimate.torque_sd[is_measured]).mean())
    best = math.sqrt(estimate.uncertainty.least_torque_variances[is_measured].mean())
    return (
        f"{note}. In the latest pose the measured torques are known to {now:.2f} Nm "
        f"RMS; `wbd-node self-calibrate` could bring that to {best:.2f} Nm at best"
    )


def on_missing_data(estimator: Estimator, held_joints: frozenset[str]) -> list[str]:
    """The assumptions that stand in for sources which are absent or turned off."""
    health = estimator.health
    settings = estimator.settings
    notes = []
    boards = estimator.robot.boards
    silent = [part.name for part in health.parts if part.state is State.ABSENT]
    held = [part if part in boards else "the fingers" for part in silent]
    held += sorted(held_joints)
    if held:
        notes.append(
            f"no encoders for {', '.join(held)}: held at the angles in "
            "held_angles, or at zero"
        )
    for joint, angle in settings.health.broken_encoders.items():
        notes.append(f"the encoder of {joint} is ignored: held at {angle:g} rad")
    if health.disabled:
        notes.append(f"turned off: {', '.join(sorted(health.disabled))}")
    absent = [
        sensor.name
        for sensor in health.sensors
        if sensor.state is State.ABSENT and sensor.name not in health.disabled
    ]
    if absent:
        notes.append(
            f"no data from {', '.join(absent)}: the subgraphs on both sides of "
            "each are merged"
        )
    situation = estimator.latest.situation if estimator.latest else None
    if settings.fixed_frame:
        notes.append(
            f"{settings.fixed_frame} is taken to be still, with gravity "
            f"{list(settings.gravity)} in its frame"
        )
    elif situation is not None and (
        situation.imu is None or health.imu.state is State.ABSENT
    ):
        cause = (
            "no IMU data" if situation.imu else "the model has no IMU frame (imu_frame)"
        )
        notes.append(
            f"{cause}: {situation.reference.name} is taken to be still and upright"
        )
    return notes
