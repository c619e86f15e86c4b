"""What one source's readings are judged against, besides its own past."""

import math
from dataclasses import dataclass

from wbd_node.model.spatial import Array

TOUCH_MEMORY = 0.1  # s; a few skin messages


@dataclass(slots=True)
class Context:
    """What is known about the whole robot when one of its readings is judged.

    Attributes:
        now: The sample's time, in seconds.
        pose: The last good joint positions, in radians.
        has_noisy_ft: Whether any F/T sensor has a real sensor's noise.
        has_noisy_imu: Whether the IMU has, and is a witness for the F/T sensors.
        has_stamps: Whether the sources stamp their own readings, as ports do.
        clock_lag: The seconds by which a simulator has fallen behind our clock.
        touched_at: When the skin last reported a touch.
    """

    now: float
    pose: Array
    has_noisy_ft: bool = False
    has_noisy_imu: bool = False
    has_stamps: bool = False
    clock_lag: float = 0.0
    touched_at: float = -math.inf

    @property
    def is_touched(self) -> bool:
        """Whether the skin feels something, or did a moment ago."""
        return self.now - self.touched_at < TOUCH_MEMORY

    @property
    def is_noisy(self) -> bool:
        """Whether this is a real robot, or a simulator with a real one's noise."""
        return self.has_noisy_ft or self.has_noisy_imu

    @property
    def is_made_up(self) -> bool:
        """Whether a program may be trying out states that need not follow on."""
        return not self.has_stamps and not self.is_noisy
