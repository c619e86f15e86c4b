"""Independent random streams from one seed, so that a new draw disturbs few others."""

from enum import IntEnum

import numpy as np


class RandomStream(IntEnum):
    """What a generator decides. The numbers are part of what a seed means."""

    BUILD = 0  # masses, skin and sensors
    RUN = 1  # motion and noise
    DRIVES = 2
    IMU = 3
    FAULTS = 4


def generator(seed: int, stream: RandomStream) -> np.random.Generator:
    """One of this seed's streams."""
    return np.random.default_rng([seed, stream.value])
