"""The simulated skin's messages: skinManager's events, or the raw taxels."""

import math
from collections.abc import Iterable

import numpy as np

from wbd_node.sim.loads import FeltTouch
from wbd_node.sim.scenarios import STILL_SECONDS, Scenario
from wbd_node.sim.skin import SimulatedPatch
from wbd_node.wire.bottle import Items

MIN_FELT_FORCE = 0.5  # N, for a skin event
ACTIVE_SHARE = 0.3  # of a touch's peak pressure, above which an event lists a taxel
EVENT_PRESSURE_PER_NEWTON = 2  # an event's pressure has no physical unit
SKIN_DRIFT = 0.03  # counts per second


def skin_events(touches: Iterable[FeltTouch], number: int) -> Items:
    """The message of skinManager's port. Its events get this number as their id."""
    return [_event(touch, number) for touch in touches if touch.force >= MIN_FELT_FORCE]


def taxel_frame(
    patch: SimulatedPatch, touches: Iterable[FeltTouch], vacuum: float, elapsed: float
) -> Items:
    """The message of one part's raw port.

    Args:
        patch: The part.
        touches: Those on any part.
        vacuum: The pressure on all its taxels, Pa.
        elapsed: For how long it has drifted, s.
    """
    own = (touch.pressure for touch in touches if touch.patch is patch)
    pressure = sum(own, np.array(vacuum))
    return patch.raw_frame(pressure, -SKIN_DRIFT * elapsed)


def vacuum_pressure(scenario: Scenario, time: float) -> float:
    """A vacuum bag's pressure on the skin, Pa, at this time in s of the scenario.

    It is half a sine with its top cut off, so that the full pressure lasts a while.
    """
    progress = max(0.0, (time - STILL_SECONDS) / (scenario.seconds - STILL_SECONDS))
    return scenario.vacuum_pascals * min(1.0, 1.1 * math.sin(math.pi * progress))


def _event(touch: FeltTouch, number: int) -> Items:
    """A skinContact of an uncalibrated skin, whose force is only a direction."""
    part = touch.patch.patch
    header = [number, part.body_part, part.link_number, part.number]
    point, normal = touch.patch.in_skin_frame(touch.point, touch.normal)
    centre = point.tolist()  # of pressure, and also the geometric one
    force = (-normal).tolist()
    moment = [0.0] * 3
    is_active = touch.pressure > ACTIVE_SHARE * touch.pressure.max()
    taxels = touch.patch.channels[is_active].tolist()
    pressure = EVENT_PRESSURE_PER_NEWTON * touch.force
    return [header, centre, force, moment, centre, normal.tolist(), taxels, pressure]
