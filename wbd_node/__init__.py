"""Whole-body dynamics estimation for the iCub.

The public library is the names in `__all__`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wbd_node.errors import InputError, WbdError

if TYPE_CHECKING:
    from wbd_node.contacts.graph import Quality
    from wbd_node.estimation.estimate import Estimate
    from wbd_node.pipeline.collisions import Collision, CollisionDetector
    from wbd_node.pipeline.estimator import Estimator
    from wbd_node.sensing.sample import Sample, SkinEvent
    from wbd_node.settings import Hypothesis, Settings, load_settings

__all__ = [
    "Collision",
    "CollisionDetector",
    "Estimate",
    "Estimator",
    "Hypothesis",
    "InputError",
    "Quality",
    "Sample",
    "Settings",
    "SkinEvent",
    "WbdError",
    "load_settings",
]

_HOMES = {
    "Collision": "pipeline.collisions",
    "CollisionDetector": "pipeline.collisions",
    "Estimate": "estimation.estimate",
    "Estimator": "pipeline.estimator",
    "Hypothesis": "settings",
    "Quality": "contacts.graph",
    "Sample": "sensing.sample",
    "Settings": "settings",
    "SkinEvent": "sensing.sample",
    "load_settings": "settings",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that the daemon can catch signals and limit BLAS threads before NumPy
    # loads.
    if name not in _HOMES:
        raise AttributeError(f"module 'wbd_node' has no attribute {name!r}")
    return getattr(import_module(f"wbd_node.{_HOMES[name]}"), name)
