"""What a touch tells about its wrench, in each of the skin's three modes."""

import math

import numpy as np

from wbd_node.contacts.contact import FORCE_SCALE, Contact, spread_of
from wbd_node.contacts.tracking import Touch
from wbd_node.model.spatial import Array
from wbd_node.settings.schema import ContactKind, Skin

SHEAR_RATIO = 0.3  # friction keeps a touch near its normal; this settles only what the F/T cannot tell
SKIN_RELATIVE_ERROR = 0.05
TAXELS_IN_GAPS = 1.5  # a small contact can hide about this many taxels' worth of pressure between them
SKIN_FORCE_NOISE = 0.2  # N
SKIN_POINT_ERROR = 0.002  # m
_IDENTITY = np.eye(3)


def contact_of(touch: Touch, settings: Skin, moment_length: float, *, alone: bool, beside_support: bool) -> Contact:
    """`alone`: no other unknown is in the subgraph. `beside_support`: a support there hides the touch from the F/T."""
    measured = touch.wrench if settings.mode != "location" else None
    if measured is not None and touch.event.saturated and settings.mode == "fusion" and not beside_support:
        measured = None

    kind: ContactKind
    if measured is not None:
        kind = "known" if settings.mode == "known" else "wrench"
        spread = spread_of("known", moment_length) if kind == "known" else _fusion_spread(touch, measured)
    else:
        kind = _unknown_kind(touch, settings, alone)
        spread = spread_of(kind, moment_length, touch.normal)
        if kind == "force" and touch.normal is not None and not alone:
            spread[:3, :3] = _around(touch.normal, FORCE_SCALE, FORCE_SCALE * SHEAR_RATIO)
    if beside_support:
        spread[:] = 0.0
        measured = np.zeros(6) if measured is None else measured
    frame = touch.site.frame
    return Contact(touch.id, frame.name, frame.link, touch.point, kind, "skin", spread, measured, touch.event)


def _unknown_kind(touch: Touch, settings: Skin, alone: bool) -> ContactKind:
    if not touch.located:
        return "wrench"
    if settings.kind == "auto":
        # A lone wrench is determined, and gives torques that no error in the touch's position can spoil.
        return "wrench" if alone else "force"
    return "force" if settings.kind == "normal" and touch.normal is None else settings.kind


def _fusion_spread(touch: Touch, measured: Array) -> Array:
    force = math.hypot(*measured[:3])
    normal_error = SKIN_FORCE_NOISE + (SKIN_RELATIVE_ERROR + TAXELS_IN_GAPS / max(len(touch.event.taxels), 1)) * force
    spread = np.zeros((6, 6))
    # The skin is blind to shear, so only friction bounds it.
    spread[:3, :3] = _around(measured[:3] / max(force, 1e-9), normal_error, normal_error + SHEAR_RATIO * force)
    spread[3:, 3:] = SKIN_POINT_ERROR * force * _IDENTITY
    return spread


def _around(normal: Array, along: float, across: float) -> Array:
    return across * _IDENTITY + ((along - across) * normal)[:, None] * normal
