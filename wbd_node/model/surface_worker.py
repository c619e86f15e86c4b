"""Reduce a robot's surface in a process of its own.

Parsing a mesh can keep the interpreter's lock for longer than a cycle, so a running
node does not do it on a thread.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

from wbd_node.errors import WbdError
from wbd_node.model.robot import Robot
from wbd_node.model.surface import Surface, reduce_surface

TIMEOUT = 120.0  # s
NICENESS = 10


def reduce_surface_apart(robot: Robot) -> Surface:
    """`reduce_surface`, by a child process that reads the robot's URDF again."""
    command = [sys.executable, "-m", __name__, str(robot.path.absolute())]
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


def _serve(urdf: Path) -> None:
    os.nice(NICENESS)
    try:
        robot = Robot(str(urdf))
    except WbdError as error:
        sys.exit(str(error))
    pickle.dump((robot.link_names, reduce_surface(robot)), sys.stdout.buffer)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
