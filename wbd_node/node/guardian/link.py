"""What the node and its guardian tell each other.

Orders and reports go over a socket pair, whose closing tells either one that the other
has died. That needs no exit status, which a YARP built without ACE would take. What
changes in every cycle is in shared memory, so it costs no system call and wakes nobody.
"""

import math
import mmap
import os
import struct
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import compress

from wbd_node.wire.binary import Version
from wbd_node.wire.bottle import Items
from wbd_node.wire.modes import Modes

NOTHING_DUE = math.inf  # the time of a beat when no port carries torques

_SENT_AT, _PARTS, _ALARMS, _LOOKS = range(4)
# After those, a slot for each torque server: its last message's length, and its items.
_FIRST_SLOT = 4
_SLOTS = 7  # two arms, two wrists, two legs and the torso
_MAX_ITEMS = 8  # a format code and seven torques; a server reads no more
_SLOT_SIZE = 1 + _MAX_ITEMS
_WORD = 8  # bytes
_SIZE = _WORD * (_FIRST_SLOT + _SLOTS * _SLOT_SIZE)
_BITS = [1 << bit for bit in range(53)]  # as many as a float holds
_PACK = [struct.Struct(f"{1 + size}d").pack for size in range(_SLOT_SIZE)]


@dataclass(frozen=True)
class Server:
    """A torque server that the node feeds.

    Attributes:
        part: The one whose board takes its torques.
        slot: Where the pulse has its last message.
        address: Its host and TCP port.
        version: Whose type tags it reads.
    """

    part: str
    slot: int
    address: tuple[str, int]
    version: Version


@dataclass(frozen=True)
class Orders:
    """All that the guardian knows of the robot.

    Attributes:
        name: The node's port prefix.
        prefix: The robot's port prefix, such as `/icub`.
        name_server: Its host and TCP port.
        clock: The simulator's clock port; None on the system's clock.
        stall: Seconds without torques after which the guardian acts.
        priority: The node's real-time priority, if it asks for one.
        parts: Every part, in the order of the pulse's bits.
        axes: Per part that may be commanded, each joint's axis on its board.
        modes: Per part that is fed and streams them, each axis's modes as last seen.
        offsets: Per part, the axes whose impedance offsets the node sets.
        versions: Per part, the major version of YARP whose type tags its board reads.
        servers: The torque servers that the node feeds.
        key: For YARP's authentication; empty where that is off.
    """

    name: str
    prefix: str
    name_server: tuple[str, int]
    clock: str | None
    stall: float
    priority: int | None
    parts: tuple[str, ...]
    axes: dict[str, dict[str, int]] = field(default_factory=dict)
    modes: dict[str, list[Modes]] = field(default_factory=dict)
    offsets: dict[str, list[int]] = field(default_factory=dict)
    versions: dict[str, Version] = field(default_factory=dict)
    servers: tuple[Server, ...] = ()
    key: bytes = field(default=b"", repr=False)


@dataclass(frozen=True)
class Readiness:
    """What the guardian is connected to. It is sent at first, and at each change."""

    boards: tuple[str, ...]
    is_complete: bool


@dataclass(frozen=True)
class Outcome:
    """How a hand-over ended: the parts that are safe, and why the others are not."""

    done: tuple[str, ...]
    problems: dict[str, str]

    def __str__(self) -> str:
        clauses = [f"handed over {', '.join(self.done)}"] if self.done else []
        clauses += [
            f"could not hand over {part} ({problem})"
            for part, problem in self.problems.items()
        ]
        return "; ".join(clauses)


class Pulse:
    """Shared numbers. Each has one writer, and is stored in one aligned word.

    Args:
        descriptor: The file that another process's pulse maps; None for a new one.
    """

    def __init__(self, descriptor: int | None = None) -> None:
        if descriptor is None:
            descriptor = _nameless_file()
            os.ftruncate(descriptor, _SIZE)
        self.descriptor = descriptor
        self._memory = mmap.mmap(descriptor, _SIZE)
        self._numbers = memoryview(self._memory).cast("d")

    def beat(self, time: float, parts: Iterable[bool]) -> None:
        """Say that torques went out at `time`, s, and which parts are in our care.

        With `NOTHING_DUE` for the time, only the node's end makes the guardian act.
        """
        # The time goes first, so a part that is new is never seen with an old time.
        self._numbers[_SENT_AT] = time
        self._numbers[_PARTS] = sum(compress(_BITS, parts))

    def last_beat(self, names: Iterable[str]) -> tuple[float, list[str]]:
        """The time of the last beat, and those of `names` that it had in its care."""
        bits = int(self._numbers[_PARTS])
        parts = [name for bit, name in enumerate(names) if bits >> bit & 1]
        return self._numbers[_SENT_AT], parts

    def keep_torques(self, slot: int, message: Items) -> None:
        """Note what a torque server was just sent; an empty message for nothing."""
        items = message[:_MAX_ITEMS]
        start = _WORD * (_FIRST_SLOT + slot * _SLOT_SIZE)
        packed = _PACK[len(items)](len(items), *items)
        # `pack_into` would first write zeros, which the guardian could read.
        self._memory[start : start + len(packed)] = packed

    def last_torques(self, slot: int) -> Items:
        """That message. A node that stopped in mid-write leaves two cycles' torques."""
        start = _FIRST_SLOT + slot * _SLOT_SIZE
        size, code, *torques = self._numbers[start : start + _SLOT_SIZE].tolist()
        return [int(code), *torques[: int(size) - 1]] if size else []

    @property
    def alarms(self) -> int:
        """How often a guardian has begun to act on a stall."""
        return int(self._numbers[_ALARMS])

    def raise_alarm(self) -> None:
        """Count a stall, before acting on it."""
        self._numbers[_ALARMS] += 1

    @property
    def looks(self) -> int:
        """How often a guardian has looked at the beat: its own sign of life."""
        return int(self._numbers[_LOOKS])

    def count_look(self) -> None:
        """Show that the guardian runs."""
        self._numbers[_LOOKS] += 1


def _nameless_file() -> int:
    """In memory where the system can: a write to a disk's page may wait for it."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("wbd-node pulse")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
