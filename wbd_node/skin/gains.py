"""The skin's calibration file, which turns activations into pressures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from wbd_node.errors import InputError, unknown
from wbd_node.files import read_yaml, write_yaml
from wbd_node.model.icub import SKIN_PATCHES
from wbd_node.settings.validation import Number, Positive, Section, validate

_HEADER = (
    "Skin calibration, one entry per channel: pressure (Pa) = linear counts + "
    "quadratic counts^2"
)


class PatchGains(Section):
    """One part's calibration: pressure = linear · counts + quadratic · counts².

    Attributes:
        max_pressure: The highest that was calibrated, Pa.
        linear: For each channel, Pa per count.
        quadratic: For each channel, Pa per count².
    """

    max_pressure: Positive
    linear: tuple[Number, ...]
    quadratic: tuple[Number, ...]


class SkinCalibrationFile(Section):
    """The whole file, with the gains by skin part."""

    format: Literal[1] = 1
    parts: dict[str, PatchGains]


def read_gains(path: Path) -> dict[str, PatchGains]:
    """Read a calibration file, by skin part.

    Raises:
        InputError: It is malformed, or does not fit the iCub's skin.
    """
    parts = validate(SkinCalibrationFile, read_yaml(path), str(path)).parts
    for name, gains in parts.items():
        if name not in SKIN_PATCHES:
            raise InputError(f"{path}: {unknown('skin part', name, SKIN_PATCHES)}")
        channels = SKIN_PATCHES[name].channels
        if {len(gains.linear), len(gains.quadratic)} != {channels}:
            raise InputError(
                f"{path}: {name} needs {channels} linear and quadratic gains, one "
                "per channel"
            )
    return parts


def write_gains(path: Path, parts: Mapping[str, PatchGains]) -> None:
    """Write a calibration file with these skin parts, and no others."""
    content = {name: gains.model_dump(mode="json") for name, gains in parts.items()}
    write_yaml(path, {"format": 1, "parts": content}, _HEADER)
