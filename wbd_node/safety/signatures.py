"""Patterns in one source's recent readings that tell a fault from a sound robot.

These are pure functions. `readings` has one row per reading, the oldest first, with
exact repeats left out; `stamps` are their times in seconds.
"""

import math

import numpy as np

from wbd_node.model.spatial import Array, unexplained_moment
from wbd_node.safety import limits

NOISE_READINGS = 16  # that `has_noise` and `roughness` need
CLIPPING_READINGS = 32  # that `is_clipped` needs
SETTLED = 0.1  # s for which an offset's step is flat on each side


def has_noise(readings: Array, floor: float) -> bool:
    """Whether three axes have a real sensor's noise, of more than `floor`.

    The second difference of white noise reverses three times in four, and that of a
    motion seldom. What a simulator leaves in the last digits is under the floor.
    """
    jitter = _jitter(readings)
    jitter[np.abs(jitter) < floor] = 0.0
    reversals = (jitter[1:] * jitter[:-1] < 0).mean(axis=0)
    return bool(np.count_nonzero(reversals > 0.4) >= 2)


def roughness(readings: Array) -> float:
    """The RMS second difference of three axes, in the direction where it is least.

    A blow rings in one direction. A broken cable or amplifier is loud in all.
    """
    jitter = _jitter(readings)
    powers = np.linalg.eigvalsh(jitter.T @ jitter / len(jitter))
    return math.sqrt(max(powers[0], 0.0))


def is_clipped(readings: Array) -> bool:
    """Whether the noise of six axes has vanished in one direction, and only one.

    An F/T sensor mixes its axes from six gauges, so that is how a saturated one shows.
    Blows can make five directions far louder than the sixth, but leave it its noise.
    """
    jitter = _jitter(readings) / np.repeat(limits.FT_NOISE_FLOOR, 3)
    if not jitter.any(axis=0).all():
        return False  # a stuck axis, which has its own check
    quietest, next_quietest = np.linalg.eigvalsh(jitter.T @ jitter / len(jitter))[:2]
    only_one_is_silent = quietest < 1.0 < next_quietest
    return bool(only_one_is_silent and quietest < limits.CLIPPED**2 * next_quietest)


def flat_step(stamps: Array, wrenches: Array) -> Array | None:
    """The step between the first and the last `SETTLED` seconds, if both are flat."""
    before = wrenches[stamps <= stamps[0] + SETTLED]
    after = wrenches[stamps >= stamps[-1] - SETTLED]
    step: Array = after.mean(axis=0) - before.mean(axis=0)
    unrest = max(np.ptp(side[:, :3], axis=0).max() for side in (before, after))
    return step if unrest < limits.SHARED * math.hypot(*step[:3]) else None


def is_twisted(wrench: Array, tolerance: tuple[float, float]) -> bool:
    """Whether a wrench has a moment about its own force, which no one force gives.

    `tolerance` is in Nm, plus a share of the whole moment.
    """
    twist = unexplained_moment(wrench)
    return twist > tolerance[0] + tolerance[1] * math.hypot(*wrench[3:])


def is_one_force(wrench: Array) -> bool:
    """Whether a load on the limb explains a wrench, as it seldom does a new offset."""
    lever = math.hypot(*wrench[3:]) / max(math.hypot(*wrench[:3]), 1e-9)
    shortest, longest = limits.PUSH_LEVERS
    return shortest < lever < longest and not is_twisted(wrench, limits.PUSH_TWIST)


def stopped_dead(stamps: Array, angles: Array, still_for: float) -> bool:
    """Whether two joints were not slowing down, and then stood for `still_for` s.

    One joint can hit a stop. The last stretch of the way is held against the stretch
    before it, so the rate of the readings does not matter.
    """
    if angles.shape[1] < 2:
        return False
    # Back in time: how far the second furthest joint was from where it stands now.
    distances = np.sort(np.abs(angles[::-1] - angles[-1]), axis=1)[:, -2]
    ages = stamps[-1] - stamps[::-1]
    last = _age_at(limits.TRAVEL, distances, ages)
    before = _age_at(2 * limits.TRAVEL, distances, ages) - last
    if not math.isfinite(before) or last > min(limits.SLOWING * before, still_for):
        return False
    # The way back from a spike is no motion.
    way = distances[: max(int(np.searchsorted(ages, last + before)), 3) + 1]
    return bool((np.maximum.accumulate(way) - way).max() < limits.TRAVEL / 2)


def _jitter(readings: Array) -> Array:
    """The second differences. `np.diff` spends more on its arguments than on these."""
    steps = readings[1:] - readings[:-1]
    return steps[1:] - steps[:-1]


def _age_at(distance: float, distances: Array, ages: Array) -> float:
    """When `distances`, which begin at zero, first reach `distance`; or infinity."""
    beyond = int(np.argmax(distances >= distance))
    if beyond == 0:
        return math.inf
    pair = slice(beyond - 1, beyond + 1)
    return float(np.interp(distance, distances[pair], ages[pair]))
