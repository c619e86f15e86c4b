"""The robot's outer surface as small patches, which a line is quickly held against."""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from wbd_node.errors import WbdError
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array

TIMEOUT = 120.0  # s
_PROGRAM = "wbd_node.model.surface_reduction"


@dataclass(frozen=True, eq=False)
class LinkSurface:
    """One link's patches, in its frame.

    Attributes:
        points: (n, 3), m.
        normals: (n, 3), outward, of length 1.
        areas: (n,), m², less the share that other links keep out of reach.
    """

    points: Array
    normals: Array
    areas: Array

    @cached_property
    def squares(self) -> Array:
        """(n,), m²: each point's squared distance from the link's origin."""
        return np.asarray(np.square(self.points).sum(axis=1))

    @cached_property
    def centre(self) -> Array:
        """(3,), m: that of a sphere around all the points."""
        return np.asarray((self.points.min(axis=0) + self.points.max(axis=0)) / 2)

    @cached_property
    def radius(self) -> float:
        """Of that sphere, m."""
        return float(np.linalg.norm(self.points - self.centre, axis=1).max())


@dataclass(frozen=True, eq=False)
class Surface:
    """Where a robot can be touched.

    Attributes:
        links: By link index. A link that is all inside others has no entry.
        spacing: Between patches, m.
        simplified: By link name, why it has a simple shape and not its own.
    """

    links: dict[int, LinkSurface]
    spacing: float
    simplified: dict[str, str]

    @property
    def warning(self) -> str | None:
        """What the user should know if any link has a simple shape."""
        if not self.simplified:
            return None
        names = list(self.simplified)
        more = f" and {len(names) - 1} more links" if names[1:] else ""
        return (
            f"contacts on {names[0]}{more} are located on simple shapes, which can be "
            f"centimetres off: {self.simplified[names[0]]}"
        )


def reduce_surface(robot: Robot) -> Surface:
    """Reduce a robot's shapes to patches. It takes a few seconds.

    A child process reads the URDF again and does the work. So the node never loads the
    mesh library, whose parsing would keep the interpreter's lock for many cycles.
    """
    command = [sys.executable, "-m", _PROGRAM, str(robot.path.absolute())]
    search_path = [str(Path(folder).absolute()) for folder in sys.path]
    try:
        child = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=TIMEOUT,
            check=False,
            # The same code as ours, whatever lies in the user's folder
            cwd=Path(__file__).parents[2],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(search_path)},
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise WbdError(f"the robot's surface could not be reduced: {error}") from None
    # Some builds of YARP reap every child, so its exit status says nothing.
    try:
        link_names, surface = pickle.loads(child.stdout)
    except (pickle.UnpicklingError, EOFError):
        lines = child.stderr.decode(errors="replace").splitlines() or ["no reason"]
        raise WbdError(
            f"the robot's surface could not be reduced: {lines[-1]}"
        ) from None
    if link_names != robot.link_names:
        raise WbdError(f"{robot.path} has changed since the start; restart the node")
    assert isinstance(surface, Surface)
    return surface
