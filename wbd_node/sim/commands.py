"""The commands of `sim/rpc`: pushes, faults, and Gazebo's buttons."""

import math

from wbd_node.errors import WbdError
from wbd_node.sim.faults import EFFECTS, describe_kinds, find_kind
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import Push
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import MANY, OK, Items

MAX_PUSH = 200.0  # N
_BUTTONS = ("pause", "resume", "reset")
_HELP = [
    "push <frame> fx fy fz: hold a force at a frame, in its axes",
    "release: end every such push",
    "pause, resume, reset: with --ports gazebo, as Gazebo's buttons do",
    "fault <source> <kind> [size] [seconds]: break an F/T sensor, a part, a joint, "
    "`imu` or `robot`; for a kind with no size, one number is the seconds",
    "fault clear: end every fault",
    "fault help: list the kinds, with their sources and defaults",
]


def answer_command(robot: SimulatedIcub, request: Items) -> Items:
    """Carry out one request, or raise a WbdError that says what is wrong with it."""
    arguments = Arguments(request)
    command = arguments.word("command", ("help", "push", "release", "fault", *_BUTTONS))
    if command == "help":
        return [MANY, _HELP]
    if command == "fault":
        return _fault(robot, arguments)
    if command == "push":
        _push(robot, arguments)
    elif command in _BUTTONS:
        _press(robot, command)
    else:
        robot.extra_pushes.clear()
    return [OK]


def _press(robot: SimulatedIcub, button: str) -> None:
    if not robot.messages.is_gazebo:
        raise WbdError(f"a robot has no {button}: that needs --ports gazebo")
    if button == "reset":
        robot.reset()
    else:
        robot.is_paused = button == "pause"


def _push(robot: SimulatedIcub, arguments: Arguments) -> None:
    frame = arguments.word("a frame")
    robot.body.placement(frame)
    x, y, z = arguments.numbers("a force", 3)
    if math.hypot(x, y, z) > MAX_PUSH:
        raise WbdError(f"a push may be at most {MAX_PUSH:g} N")
    robot.extra_pushes[frame] = Push(frame, -math.inf, math.inf, (x, y, z))


def _fault(robot: SimulatedIcub, arguments: Arguments) -> Items:
    source = arguments.word("a source, `clear` or `help`")
    if source == "help":
        return [MANY, describe_kinds()]
    if source == "clear":
        arguments.end()
        robot.faults.clear()
        return [OK]
    kind = find_kind(source, arguments.word("a kind of fault (see `fault help`)"))
    has_size = EFFECTS[kind].size is not None or len(arguments) > 1
    size = arguments.number("a size") if arguments and has_size else None
    seconds = arguments.number("a length in seconds") if arguments else None
    arguments.end()
    robot.inject(source, kind, size, seconds)
    return [OK]
