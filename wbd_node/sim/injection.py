"""Applies faults to the simulated robot's messages, tick by tick.

It needs only the messages, so a test can also use it on ticks that it has stored.
"""

import copy
import math
from collections import Counter, deque
from collections.abc import Iterable

import numpy as np

from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.sim.channels import CONTROL_MODES, Channel, channels_of
from wbd_node.sim.faults import (
    HOMING_SECONDS,
    ROBOT,
    TIME_ROUNDING,
    FaultKind,
    InjectedFault,
)
from wbd_node.sim.randomness import RandomStream, generator
from wbd_node.sim.sensors import WRENCH_SCALE
from wbd_node.wire.board_rpc import CALIBRATING, NOT_CONFIGURED
from wbd_node.wire.bottle import Items, Vocab

UNCONFIGURED_SHARE = 0.25  # of the homing, spent in `cfgn` before `cal`
_HOLDING = (FaultKind.FROZEN, FaultKind.HELD, FaultKind.STUCK_AXIS)
_ON_PORTS = (FaultKind.SILENT, FaultKind.LATE, FaultKind.REBOOT)
_ON_RPC = (FaultKind.SLOW_RPC, FaultKind.LOST_RPC, FaultKind.LOST_NAMES)

Messages = dict[str, Items]


class FaultInjector:
    """A robot's faults. Times are in s since its first tick, and must not go back.

    Args:
        faults: Those to begin with; `add` takes more.
        seed: Decides the offsets after a reboot, and the angles during homing.
    """

    def __init__(self, faults: Iterable[InjectedFault] = (), seed: int = 0) -> None:
        self._random = generator(seed, RandomStream.FAULTS)
        self._faults: list[InjectedFault] = []
        self._offset_changes: dict[str, Array] = {}
        # A channel's held value, or its error during homing.
        self._kept: dict[InjectedFault, dict[Channel, float]] = {}
        # How often each has acted: on a tick, on a request, or by its one reboot.
        self._counts: Counter[InjectedFault] = Counter()
        # By fault and port, the late messages with the times at which they were sent.
        self._in_transit: dict[
            tuple[InjectedFault, str], deque[tuple[float, Items]]
        ] = {}
        for fault in faults:
            self.add(fault)

    def add(self, fault: InjectedFault) -> None:
        """Schedule a fault. A reboot of the whole robot is followed by homing."""
        self._faults.append(fault)
        if fault.kind is FaultKind.REBOOT and fault.source == ROBOT:
            self.add(
                InjectedFault.of(
                    ROBOT, FaultKind.HOMING, None, HOMING_SECONDS, start=fault.end
                )
            )

    def clear(self) -> None:
        """End every fault. Offsets that a reboot has changed stay changed."""
        self._faults.clear()
        self._kept.clear()
        self._counts.clear()
        self._in_transit.clear()

    def apply(self, time: float, messages: Messages) -> dict[str, float]:
        """Replace or remove entries of one tick's messages; no message is changed.

        Returns:
            For each port whose message is late, its age in s.
        """
        active = self._active(time)
        for fault in active:
            if fault.kind is FaultKind.REBOOT:
                self._reboot(fault)
        self._shift_offsets(messages)
        for fault in active:
            if fault.kind is FaultKind.HOMING:
                self._home(fault, time, messages)
            elif fault.kind not in _ON_PORTS + _ON_RPC:
                self._corrupt(fault, time, messages)
        ages: dict[str, float] = {}
        for fault in active:
            if fault.kind in _ON_PORTS:
                ages |= self._withhold(fault, time, messages)
        return {port: age for port, age in ages.items() if port in messages}

    def setup_mode(self, part: str, time: float) -> Vocab | None:
        """`cfgn` or `cal` while the part's board is off or homing; otherwise None."""
        for fault in self._active(time, part):
            if fault.kind is FaultKind.REBOOT:
                return NOT_CONFIGURED
            if fault.kind is FaultKind.HOMING:
                return _homing_mode(fault, time)
        return None

    def rpc_delay(self, source: str, time: float, *, for_names: bool) -> float:
        """How long a request to this part or sensor takes, s; infinite if it is lost.

        Each call stands for one request.
        """
        losing = (
            (FaultKind.LOST_RPC, FaultKind.LOST_NAMES)
            if for_names
            else (FaultKind.LOST_RPC,)
        )
        delay = 0.0
        for fault in self._active(time, source):
            if fault.kind is FaultKind.REBOOT:
                return math.inf
            if fault.kind in losing and self._counts[fault] < fault.size:
                self._counts[fault] += 1
                return math.inf
            if fault.kind is FaultKind.SLOW_RPC:
                delay = max(delay, fault.size)
        return delay

    def _active(self, time: float, source: str | None = None) -> list[InjectedFault]:
        return [
            fault
            for fault in self._faults
            if fault.is_active(time) and (source is None or fault.covers(source))
        ]

    def _reboot(self, fault: InjectedFault) -> None:
        """Draw the sensors' new offsets, on the reboot's first tick."""
        if self._counts[fault]:
            return
        self._counts[fault] = 1
        for sensor in filter(fault.covers, icub.SENSOR_LIMBS):
            change = fault.size * WRENCH_SCALE * self._shares(6)
            self._offset_changes[sensor] = self._offset_changes.get(sensor, 0) + change

    def _shift_offsets(self, messages: Messages) -> None:
        for sensor, change in self._offset_changes.items():
            channels = _own_channels(sensor, messages)
            for channel, amount in zip(channels, change, strict=False):
                channel.write(messages, channel.read(messages) + amount)

    def _shares(self, count: int) -> Array:
        """Random numbers of either sign, from a half to one, so that none is mild."""
        signs = self._random.choice([-1.0, 1.0], count)
        return np.asarray(signs * self._random.uniform(0.5, 1.0, count))

    def _home(self, fault: InjectedFault, time: float, messages: Messages) -> None:
        """Report zero angles while unconfigured, and wrong ones while calibrating."""
        mode = _homing_mode(fault, time)
        errors = self._kept.setdefault(fault, {})
        for part in filter(fault.covers, icub.PARTS):
            for channel in _own_channels(part, messages):
                if channel not in errors:
                    errors[channel] = fault.size * self._shares(1)[0]
                angle = channel.read(messages) + errors[channel]
                channel.write(messages, angle if mode == CALIBRATING else 0.0)
                if channel.port.endswith("stateExt:o"):
                    messages[channel.port][CONTROL_MODES][channel.index] = mode.code

    def _corrupt(self, fault: InjectedFault, time: float, messages: Messages) -> None:
        channels = _own_channels(fault.source, messages)
        if fault.channel is not None:
            channels = channels[fault.channel : fault.channel + 1]
        elif fault.kind is FaultKind.ACCELEROMETER_ZEROS:
            channels = channels[:3]
        self._counts[fault] += 1
        for place, channel in enumerate(channels):
            value = channel.read(messages)
            if fault.kind in _HOLDING:
                value = self._kept.setdefault(fault, {}).setdefault(channel, value)
            else:
                value = self._wrong_value(fault, time, place, value)
            channel.write(messages, value)

    def _wrong_value(
        self, fault: InjectedFault, time: float, place: int, value: float
    ) -> float:
        """What the source's channel at this place reads instead of `value`."""
        match fault.kind:
            case FaultKind.SPIKE:
                return value + fault.size * float(WRENCH_SCALE[place])
            case FaultKind.SLIP:
                return value + fault.size
            case FaultKind.DRIFT:
                return value + fault.size * (time - fault.start)
            case FaultKind.BEYOND_LIMITS:
                return fault.size
            case FaultKind.MOSTLY_NAN:
                return math.nan if self._counts[fault] % fault.size else value
        return 0.0  # the other kinds all read zero

    def _withhold(
        self, fault: InjectedFault, time: float, messages: Messages
    ) -> dict[str, float]:
        """Silence the source's ports, or send what they had to say some time ago."""
        ports = {channel.port for channel in channels_of(fault.source, messages)}
        ages = {}
        for port in list(messages if fault.source == ROBOT else ports):
            message = messages.pop(port)
            if fault.kind is not FaultKind.LATE:
                continue
            queue = self._in_transit.setdefault((fault, port), deque())
            queue.append((time, message))
            while queue and time - queue[0][0] >= fault.size - TIME_ROUNDING:
                sent_at, messages[port] = queue.popleft()
                ages[port] = time - sent_at
        return ages


def _homing_mode(fault: InjectedFault, time: float) -> Vocab:
    unconfigured = UNCONFIGURED_SHARE * min(fault.seconds, HOMING_SECONDS)
    return NOT_CONFIGURED if time - fault.start < unconfigured else CALIBRATING


def _own_channels(source: str, messages: Messages) -> list[Channel]:
    """A source's channels, in copies of their messages that may be written to."""
    channels = channels_of(source, messages)
    for port in {channel.port for channel in channels}:
        messages[port] = copy.deepcopy(messages[port])
    return channels
