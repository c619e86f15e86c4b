"""What a touch tells about its wrench, in each of the skin's three modes."""

import math
from collections.abc import Sequence

from wbd_node.contacts.contact import FORCE_SCALE, NO_WRENCH, Contact, Spread, spread_of
from wbd_node.contacts.tracking import Touch
from wbd_node.settings.schema import ContactKind, Skin

# friction keeps a touch near its normal; this settles only what the F/T cannot tell
SHEAR_RATIO = 0.3
SKIN_RELATIVE_ERROR = 0.05
# a small contact can hide about this many taxels' worth of pressure between them
TAXELS_IN_GAPS = 1.5
SKIN_FORCE_NOISE = 0.2  # N
SKIN_POINT_ERROR = 0.002  # m


def contact_of(
    touch: Touch,
    settings: Skin,
    moment_length: float,
    *,
    alone: bool,
    hidden: bool,
) -> Contact:
    """A touch as a contact of the graph.

    Args:
        alone: No other unknown is in its subgraph.
        hidden: Another contact there hides it from the F/T sensors.
    """
    measured = _measured_wrench(touch, settings, hidden)
    kind: ContactKind
    spread: Spread
    if measured is None:
        kind = _unknown_kind(touch, settings, alone)
        spread = spread_of(kind, moment_length, touch.normal)
        if kind == "force" and touch.normal is not None and not alone:
            spread = _around(touch.normal, FORCE_SCALE, FORCE_SCALE * SHEAR_RATIO)
    elif settings.mode == "known":
        kind = "known"
        spread = ()
    else:
        kind = "wrench"
        spread = _fusion_spread(measured, len(touch.event.taxels))
    if hidden:
        spread = ()
        measured = measured or NO_WRENCH
    return Contact(
        id=touch.id,
        frame=touch.site.frame.name,
        link=touch.site.frame.link,
        point=touch.point,
        kind=kind,
        source="skin",
        spread=spread,
        mean=measured,
        event=touch.event,
    )


def _measured_wrench(
    touch: Touch, settings: Skin, hidden: bool
) -> Sequence[float] | None:
    """The skin's own wrench, where it is to be used."""
    leaves_it_to_ft = touch.event.saturated and settings.mode == "fusion" and not hidden
    return None if settings.mode == "location" or leaves_it_to_ft else touch.wrench


def _unknown_kind(touch: Touch, settings: Skin, alone: bool) -> ContactKind:
    if not touch.located:
        return "wrench"
    if settings.kind == "auto":
        # A lone wrench is determined, and gives torques that no error in the touch's
        # position can spoil.
        return "wrench" if alone else "force"
    if settings.kind == "normal" and touch.normal is None:
        return "force"
    return settings.kind


def _fusion_spread(measured: Sequence[float], taxels: int) -> Spread:
    force = max(math.hypot(*measured[:3]), 1e-9)
    normal_error = (
        SKIN_FORCE_NOISE
        + (SKIN_RELATIVE_ERROR + TAXELS_IN_GAPS / max(taxels, 1)) * force
    )
    # The skin is blind to shear, so only friction bounds it.
    forces = _around(
        [f / force for f in measured[:3]],
        normal_error,
        normal_error + SHEAR_RATIO * force,
    )
    moment = SKIN_POINT_ERROR * force
    return (
        *forces,
        (0, 0, 0, moment, 0, 0),
        (0, 0, 0, 0, moment, 0),
        (0, 0, 0, 0, 0, moment),
    )


def _around(normal: Sequence[float], along: float, across: float) -> Spread:
    """Forces with one spread along a unit normal and another across it."""
    x, y, z = normal
    # across I + (along - across) n nᵀ
    a, b, c = ((along - across) * component for component in normal)
    return (
        (across + a * x, a * y, a * z, 0.0, 0.0, 0.0),
        (b * x, across + b * y, b * z, 0.0, 0.0, 0.0),
        (c * x, c * y, across + c * z, 0.0, 0.0, 0.0),
    )
