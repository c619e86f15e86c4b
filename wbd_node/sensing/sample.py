"""What the robot's sensors read at one instant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wbd_node.model.spatial import Array, Point


@dataclass(slots=True, kw_only=True)
class SkinEvent:
    """A touch as the skin reports it, in the frame of its skin part.

    `part` is a name such as `left_forearm`. A zero `point` or `normal` means that it is
    not known. Only a calibrated skin gives `wrench`, about `point`; `saturated` says
    that it reads too low.
    """

    part: str
    point: Point
    normal: Point = (0.0, 0.0, 0.0)
    taxels: Sequence[int] = ()
    pressure: float = 0.0
    wrench: Array | None = None
    saturated: bool = False


@dataclass(slots=True, kw_only=True)
class Sample:
    """The newest reading of every sensor, in SI units.

    Leave out what the robot does not have.

    Attributes:
        time: Seconds on the caller's clock, which alone decides what is stale.
        joint_positions: Radians, ordered as `Estimator.joint_names`.
        ft: Raw wrenches, one row per name in `Estimator.sensor_names`.
        accelerometer: Proper acceleration in the IMU's frame, m/s², gravity included.
        gyroscope: Angular velocity in the IMU's frame, rad/s.
        temperatures: °C, one per F/T sensor; NaN where unknown.
        skin_events: The touches in a new skin message; None when no message came.
        taxels: New taxel frames, by skin part.
        joint_velocities, joint_accelerations, angular_acceleration: Used in place of
            our own estimates.
        stamps: Each source's own time for its reading, ordered as
            `Estimator.source_names`; NaN for a
            source never heard. Without them, every reading counts as taken at `time`.
        rejected: Sources whose newest message could not be used, with the reason.
        held_joints: Joints that their part does not report.
        misnamed_joints: Those of them in whose place the board has an unknown name.
        faulted_joints: Joints whose boards report a hardware fault.
        uncalibrated_joints: Joints that their boards have never calibrated.
        motor_positions: Radians, one per joint; NaN where the board gives none.
    """

    time: float
    joint_positions: Array
    ft: Array | None = None
    accelerometer: Array | None = None
    gyroscope: Array | None = None
    temperatures: Array | None = None
    skin_events: Sequence[SkinEvent] | None = None
    taxels: Mapping[str, Array] | None = None
    joint_velocities: Array | None = None
    joint_accelerations: Array | None = None
    angular_acceleration: Array | None = None
    stamps: Sequence[float] | None = None
    rejected: Mapping[str, str] = field(default_factory=dict)
    held_joints: frozenset[str] = frozenset()
    faulted_joints: frozenset[str] = frozenset()
    misnamed_joints: frozenset[str] = frozenset()
    uncalibrated_joints: frozenset[str] = frozenset()
    motor_positions: Array | None = None
