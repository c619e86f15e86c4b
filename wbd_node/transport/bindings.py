"""Imports YARP's Python bindings, or says how to get them."""

import os
import shutil
import sys
from pathlib import Path

from wbd_node.errors import WbdError

_HOW_TO_GET = (
    "Either install wbd-node under Python 3.10 on Linux x86-64, where "
    "`yarp-middleware` comes with it; "
    "or run `conda install -c conda-forge yarp python=3.13` and install wbd-node in "
    "that environment; "
    "or put your own build's Python bindings on PYTHONPATH. "
    "Without YARP, replay, check RECORDING, calibrate, identify and demo still work."
)

# YARP announces every connection, which would drown our own log.
if "YARP_VERBOSE" not in os.environ:
    os.environ.setdefault("YARP_QUIET", "1")

try:
    import yarp
except ImportError as error:
    version = ".".join(map(str, sys.version_info[:2]))
    raise WbdError(
        f"YARP's bindings cannot be imported in Python {version} ({error}). "
        f"{_HOW_TO_GET}"
    ) from None
if not hasattr(yarp, "BufferedPortBottle"):
    raise WbdError(
        "The installed `yarp` package is not the robot middleware: `pip "
        f"uninstall yarp`. {_HOW_TO_GET}"
    )

__all__ = ["yarp", "yarp_program"]


def yarp_program(name: str) -> str:
    """One of YARP's executables.

    The wheel's scripts on PATH only spawn it, and orphan it when killed.
    """
    bundled = Path(yarp.__file__).parent / "bin" / name
    found = str(bundled) if bundled.is_file() else shutil.which(name)
    if found is None:
        raise WbdError(
            f"YARP's bindings are installed, but its program {name} is not on PATH"
        )
    return found
