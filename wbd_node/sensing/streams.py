"""Which filters follow which sensor."""

import math

from wbd_node.model.robot import Robot
from wbd_node.sensing.differentiator import Stream
from wbd_node.sensing.kalman import STATES, Tuning
from wbd_node.settings.schema import Filters

STEADY = Tuning(bandwidth_hz=3.5, motion_hz=0.0)
SLOW = Tuning(bandwidth_hz=2.0, motion_hz=0.6)
BRISK = Tuning(bandwidth_hz=3.5, motion_hz=1.0)
SHAKING = Tuning(bandwidth_hz=5.0, motion_hz=2.3, damping=0.05)
ABRUPT = Tuning(bandwidth_hz=10.0, motion_hz=2.3)

# The widest filter is noisy in slow motion, so it needs clear evidence.
MOTION_PRIORS = {SLOW: 1.0, BRISK: 1.0, SHAKING: 0.1}
# A gyroscope on the trunk feels every step, and has no neck whose lag it must share.
TRUNK_PRIORS = {SLOW: 1.0, SHAKING: 1.0, ABRUPT: 0.1}
# Forces follow accelerations and touches, which change faster than positions do.
FORCE_PRIORS = {STEADY: 1.0, SHAKING: 1.0, ABRUPT: 1.0}

ENCODER_NOISE = 2 * math.pi / 4096 / math.sqrt(12)  # rad; the rounding to 12 bits
GYROSCOPE_NOISE = math.radians(0.7)  # rad/s
FORCE_RESOLUTION = 1e-3  # N, Nm or m/s²; under any real sensor's noise


def streams_of(robot: Robot, filters: Filters, *, has_neck: bool) -> list[Stream]:
    """The parts, the gyroscope, the accelerometer and the F/T sensors, in order.

    `has_neck` says whether there are joints between the root and the IMU.
    """
    priors = _motion_priors(filters)
    streams = [
        Stream(index, range(part.start, part.stop), STATES, priors, ENCODER_NOISE)
        for index, part in enumerate(robot.parts.values())
    ]

    def add(source: int, size: int, priors: dict[Tuning, float], noise: float) -> None:
        start = sum(len(stream.channels) for stream in streams)
        channels = range(start, start + size)
        streams.append(Stream(source, channels, STATES - 1, priors, noise))

    imu = len(robot.parts)
    is_on_trunk = priors is MOTION_PRIORS and not has_neck
    add(imu, 3, TRUNK_PRIORS if is_on_trunk else priors, GYROSCOPE_NOISE)
    add(imu, 3, FORCE_PRIORS, FORCE_RESOLUTION)
    for sensor in range(len(robot.sensors)):
        add(imu + 1 + sensor, 6, FORCE_PRIORS, FORCE_RESOLUTION)
    return streams


def _motion_priors(filters: Filters) -> dict[Tuning, float]:
    """A user who gives either frequency gets that one filter."""
    if filters.derivative_hz is None and filters.motion_hz is None:
        return MOTION_PRIORS
    bandwidth_hz = filters.derivative_hz or BRISK.bandwidth_hz
    motion_hz = BRISK.motion_hz if filters.motion_hz is None else filters.motion_hz
    return {Tuning(bandwidth_hz, motion_hz): 1.0}
