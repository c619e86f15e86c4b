"""What the estimator has to assume about the parts of the robot that it does not hear
from.
"""

from itertools import compress

from wbd_node.estimation.estimator import Estimator
from wbd_node.estimation.uncertainty.outlook import calibration_note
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
    return [calibration_note(names, latest)] if names else []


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
