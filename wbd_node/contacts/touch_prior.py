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
    """`alone`: no other unknown is in the subgraph.

    `hidden`: another contact there hides the touch from the F/T sensors.
    """
    measured: Sequence[float] | None = (
        touch.wrench if settings.mode != "location" else None
    )
    if (
        measured is not None
        and touch.event.saturated
        and settings.mode == "fusion"
        and not hidden
    ):
        measured = None

    kind: ContactKind
    if measured is not None:
        kind = "known" if settings.mode == "known" else "wrench"
        spread = (
            () if kind == "known" else _fusion_spread(measured, len(touch.event.taxels))
        )
    else:
        kind = _unknown_kind(touch, settings, alone)
        if kind == "force" and touch.normal is not None and not alone:
            spread = _around(touch.normal, FORCE_SCALE, FORCE_SCALE * SHEAR_RATIO)
        else:
            spread = spread_of(kind, moment_length, touch.normal)
    if hidden:
        spread, measured = (), measured or NO_WRENCH
    frame = touch.site.frame
    return Contact(
        touch.id,
        frame.name,
        frame.link,
        touch.point,
        kind,
        "skin",
        spread,
        measured,
        touch.event,
    )


def _unknown_kind(touch: Touch, settings: Skin, alone: bool) -> ContactKind:
    if not touch.located:
        return "wrench"
    if settings.kind == "auto":
        # A lone wrench is determined, and gives torques that no error in the touch's
        # position can spoil.
        return "wrench" if alone else "force"
    return (
        "force" if settings.kind == "normal" and touch.normal is None else settings.kind
    )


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
    a, b, c = (along - across) * x, (along - across) * y, (along - across) * z
    return (
        (across + a * x, a * y, a * z, 0.0, 0.0, 0.0),
        (b * x, across + b * y, b * z, 0.0, 0.0, 0.0),
        (c * x, c * y, across + c * z, 0.0, 0.0, 0.0),
    )
