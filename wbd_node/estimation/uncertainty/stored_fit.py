"""What `self-calibrate` stored about how well it knows the robot."""

import hashlib
import io
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from wbd_node.errors import InputError
from wbd_node.files import read_yaml
from wbd_node.model.spatial import Array
from wbd_node.settings.validation import Section, Vector2, Vector3, validate

MODEL = "model.urdf"
CALIBRATION = "ft.yaml"
FIT = "fit.yaml"
COVARIANCE = "covariance.npy"


class StoredFit(Section):
    """`fit.yaml`.

    Attributes:
        accepted: Whether the other files apply the parameters.
        files: The SHA-256 of each other file of this result, as it was written.
        unexplained: By F/T sensor, the RMS force and moment on each axis that the fit
            left, in N and Nm.
        parameters: Value, standard deviation, and the prior's standard deviation.
    """

    format: Literal[1]
    accepted: bool
    files: dict[str, str]
    unexplained: dict[str, Vector2] = Field(default_factory=dict)
    parameters: dict[str, Vector3]


def read_fit(path: Path) -> StoredFit:
    """Read a `fit.yaml`."""
    return validate(StoredFit, read_yaml(path), str(path))


def read_covariance(path: Path, fit: StoredFit) -> Array:
    """The covariance of a fit's parameters, in their order, from beside its `path`."""
    file = path.with_name(COVARIANCE)
    try:
        content = file.read_bytes()
        if fit.files.get(COVARIANCE) not in (None, digest(content)):
            raise ValueError("it is not as it was written")
        stored = np.load(io.BytesIO(content), allow_pickle=False)
        covariance = np.asarray(stored, dtype=float)
    except (OSError, ValueError, EOFError, TypeError):
        raise InputError(f"{file} is missing or damaged, or of another fit") from None
    deviations = np.array([row[1] for row in fit.parameters.values()])
    # The order matters, and a program that sorts the keys of fit.yaml changes it.
    if not (
        covariance.shape == (len(deviations), len(deviations))
        and np.isfinite(covariance).all()
        and np.allclose(covariance.diagonal(), deviations**2, rtol=0.01, atol=1e-12)
    ):
        raise InputError(f"{file} does not match the parameters in {path}")
    return covariance


def digest(content: bytes) -> str:
    """A file's entry in `StoredFit.files`."""
    return hashlib.sha256(content).hexdigest()
