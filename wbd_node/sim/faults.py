"""The faults that can be given to the simulated robot, and their default sizes."""

import math
from dataclasses import dataclass
from enum import Enum

from wbd_node.errors import InputError, unknown
from wbd_node.model import icub
from wbd_node.model.description import canonical_sensor_name
from wbd_node.model.robot import IMU

ROBOT = "robot"
HOMING_SECONDS = 2.0
MAX_SIZE = 1e6
MAX_DELAY = 5.0  # s, of a message or a reply
TIME_ROUNDING = 1e-6  # s; times that are closer than this are the same


class FaultKind(Enum):
    """What goes wrong. `EFFECTS` describes each."""

    SPIKE = "spike"
    STUCK_AXIS = "stuck_axis"
    ZERO_AXIS = "zero_axis"
    FROZEN = "frozen"
    SILENT = "silent"
    LATE = "late"
    REBOOT = "reboot"
    ZEROS = "zeros"
    ACCELEROMETER_ZEROS = "accelerometer_zeros"
    HELD = "held"
    SLIP = "slip"
    DRIFT = "drift"
    BEYOND_LIMITS = "beyond_limits"
    MOSTLY_NAN = "mostly_nan"
    HOMING = "homing"
    SLOW_RPC = "slow_rpc"
    LOST_RPC = "lost_rpc"
    LOST_NAMES = "lost_names"


class Target(Enum):
    """What a fault's source is."""

    FT = "F/T sensor"
    IMU = "imu"
    PART = "part"
    JOINT = "joint"
    ROBOT = "robot"


@dataclass(frozen=True)
class Effect:
    """One kind of fault: where it can happen, and its defaults.

    Attributes:
        targets: The sources that can have it.
        description: What it does, for the help.
        size: Its usual size, in the description's unit; None if it has no size.
        seconds: How long it usually lasts.
    """

    targets: tuple[Target, ...]
    description: str
    size: float | None = None
    seconds: float = math.inf


_OF_ONE_AXIS = (FaultKind.STUCK_AXIS, FaultKind.ZERO_AXIS)
_FT = (Target.FT,)
_ENCODERS = (Target.PART, Target.JOINT)
_BOARDS = (Target.PART, Target.ROBOT)
_STREAMS = (Target.FT, Target.IMU, *_BOARDS)

EFFECTS = {
    FaultKind.SPIKE: Effect(
        (Target.FT, Target.IMU), "<size> N or m/s2 more on each axis", 500.0, 0.01
    ),
    FaultKind.STUCK_AXIS: Effect(_FT, "axis number <size>, 0 to 5, keeps its value", 2),
    FaultKind.ZERO_AXIS: Effect(_FT, "axis number <size>, 0 to 5, reads zero", 2),
    FaultKind.FROZEN: Effect((*_STREAMS, Target.JOINT), "old values with new stamps"),
    FaultKind.SILENT: Effect(_STREAMS, "its port sends nothing"),
    FaultKind.LATE: Effect(_STREAMS, "its messages come <size> s late", 0.2),
    FaultKind.REBOOT: Effect(
        (Target.FT, Target.ROBOT),
        "silence, then offsets up to <size> N off for good; a robot homes too",
        30.0,
        1.0,
    ),
    FaultKind.ZEROS: Effect((Target.FT, Target.IMU, *_ENCODERS), "it reads all zeros"),
    FaultKind.ACCELEROMETER_ZEROS: Effect(
        (Target.IMU,), "zeros, but a sound gyroscope"
    ),
    FaultKind.HELD: Effect((Target.IMU,), "it repeats one value", seconds=0.1),
    FaultKind.SLIP: Effect(_ENCODERS, "it reads <size> degrees more", 20.0),
    FaultKind.DRIFT: Effect(_ENCODERS, "it reads <size> degrees more each second", 2.0),
    FaultKind.BEYOND_LIMITS: Effect(_ENCODERS, "it reads <size> degrees", 200.0),
    FaultKind.MOSTLY_NAN: Effect(
        (Target.FT, Target.IMU, *_ENCODERS), "NaN but for one reading in <size>", 8
    ),
    FaultKind.HOMING: Effect(
        _BOARDS,
        "cfgn with zero angles, then cal with angles up to <size> degrees off",
        30.0,
        HOMING_SECONDS,
    ),
    FaultKind.SLOW_RPC: Effect(_BOARDS, "each RPC reply takes <size> s", 0.05),
    FaultKind.LOST_RPC: Effect(
        _BOARDS, "the next <size> RPC requests are lost", MAX_SIZE
    ),
    FaultKind.LOST_NAMES: Effect(
        (Target.FT, *_BOARDS), "the next <size> questions for names are lost", 1
    ),
}

SOURCES = {
    ROBOT: Target.ROBOT,
    IMU: Target.IMU,
    **dict.fromkeys(icub.SENSOR_LIMBS, Target.FT),
    **dict.fromkeys(icub.PARTS, Target.PART),
    **{joint: Target.JOINT for joints in icub.PARTS.values() for joint in joints},
}


@dataclass(frozen=True, eq=False)
class InjectedFault:
    """One fault of one source. `InjectedFault.of` checks it and fills in the defaults.

    Attributes:
        source: An F/T sensor, a part, a joint, `imu` or `robot`.
        kind: What goes wrong.
        size: In the unit that `EFFECTS` gives for the kind.
        start: s since the robot's first tick.
        seconds: How long it lasts.
        channel: The only one of the source's numbers that it spoils; None for all.
    """

    source: str
    kind: FaultKind
    size: float
    start: float
    seconds: float
    channel: int | None = None

    @classmethod
    def of(
        cls,
        source: str,
        kind: FaultKind | str,
        size: float | None = None,
        seconds: float | None = None,
        *,
        start: float = 0.0,
    ) -> "InjectedFault":
        """A checked fault.

        Raises:
            InputError: The source cannot have it, or its size or length is wrong.
        """
        source = canonical_sensor_name(source)
        kind = find_kind(source, kind)
        effect = EFFECTS[kind]
        if size is None:
            size = effect.size or 0.0
        if seconds is None:
            seconds = effect.seconds
        if not seconds > 0:
            raise InputError("a fault must last more than 0 s")
        _check_size(kind, size)
        channel = int(size) if kind in _OF_ONE_AXIS else None
        return cls(source, kind, size, start, seconds, channel)

    @property
    def end(self) -> float:
        """When it is over, s since the robot's first tick."""
        return self.start + self.seconds

    def is_active(self, time: float) -> bool:
        """Whether it acts on the tick at this time, however the times were rounded."""
        return self.start <= time + TIME_ROUNDING < self.end

    def covers(self, source: str) -> bool:
        """Whether it is a fault of this source, or of the whole robot."""
        return self.source in (source, ROBOT)


def find_kind(source: str, kind: FaultKind | str) -> FaultKind:
    """The kind with this name, if the source exists and can have it."""
    source = canonical_sensor_name(source)
    if source not in SOURCES:
        raise unknown("source", source, SOURCES)
    name = kind.value if isinstance(kind, FaultKind) else kind
    possible = [
        choice.value
        for choice, effect in EFFECTS.items()
        if SOURCES[source] in effect.targets
    ]
    if name not in possible:
        raise unknown(f"fault of {source}", name, possible)
    return FaultKind(name)


def describe_kinds() -> list[str]:
    """A line of help for each kind."""
    lines = []
    for kind, effect in EFFECTS.items():
        targets = ", ".join(target.value for target in effect.targets)
        size = "" if effect.size is None else f"size {effect.size:g}, "
        is_endless = math.isinf(effect.seconds)
        length = "until cleared" if is_endless else f"{effect.seconds:g} s"
        lines.append(f"{kind.value} ({targets}): {effect.description}; {size}{length}")
    return lines


def _check_size(kind: FaultKind, size: float) -> None:
    if not abs(size) <= MAX_SIZE:
        raise InputError(f"a fault's size may be at most {MAX_SIZE:g}")
    if kind in _OF_ONE_AXIS and size not in range(6):
        raise InputError(f"the size of {kind.value} is an axis number, 0 to 5")
    if kind in (FaultKind.LATE, FaultKind.SLOW_RPC) and not 0 < size <= MAX_DELAY:
        raise InputError(f"the size of {kind.value} is a delay, up to {MAX_DELAY:g} s")
    is_count = kind in (FaultKind.MOSTLY_NAN, FaultKind.LOST_RPC, FaultKind.LOST_NAMES)
    if is_count and (size < 1 or size != int(size)):
        raise InputError(f"the size of {kind.value} is a whole number, 1 or more")
