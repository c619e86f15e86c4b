"""What the estimator has to assume about the parts of the robot that it does not hear
from.
"""

from wbd_node.estimation.estimator import Estimator
from wbd_node.sensing.source import State


def assumptions(estimator: Estimator, held_joints: frozenset[str]) -> list[str]:
    health, settings = estimator.health, estimator.settings
    notes = []
    held = [part.name for part in health.parts if part.state is State.ABSENT] + sorted(
        held_joints
    )
    if held:
        notes.append(
            f"no encoders for {', '.join(held)}: held at the angles in "
            "held_angles, or at zero"
        )
    if absent := [
        sensor.name for sensor in health.sensors if sensor.state is State.ABSENT
    ]:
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
