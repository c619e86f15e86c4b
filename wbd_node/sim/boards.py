"""The simulated boards' and sensor servers' RPC, as far as an estimator uses it."""

import math
import time
from collections.abc import Callable
from typing import Any

from wbd_node.sim.robot import SimulatedIcub
from wbd_node.wire.board_rpc import COMPLIANT, POSITION, STIFF
from wbd_node.wire.bottle import FAIL, OK, Items, Vocab
from wbd_node.wire.decoding import mode_name

# A real board waits for each joint's change of control mode. It does not wait for one
# of interaction mode, and reads that back from a cache.
MODE_CHANGE_TIME = 0.02  # s
CACHE_AGE = 0.01  # s

_IS = Vocab("is")
_STAMP = (Vocab("tsta"), 0, 0.0)
_THRIFT_ERROR = Vocab("err1")
_THRIFT = {
    "getAxesRPC": ["get", "axes"],
    "getAxisNameRPC": ["get", "name"],
    "setImpedanceOffsetRPC": ["set", "iimp", "iof"],
    "setRefTorqueOneRPC": ["set", "torq", "ref"],
    "setControlModeOneRPC": ["set", "icmd", "cmod"],
    "setInteractionModeOneRPC": ["set", "intm", "mode"],
}


class SimulatedBoard:
    """One part's board. Its axes beyond the model's stay stiff, in position mode.

    `wait` lets some seconds pass in the middle of a request, while the robot goes on.
    """

    def __init__(
        self,
        robot: SimulatedIcub,
        part: str,
        wait: Callable[[float], object] = time.sleep,
    ) -> None:
        self._wait = wait
        self._cached: dict[int, tuple[Vocab, float]] = {}  # an old mode, and its end
        self._drives = robot.drives
        self._joints = robot.messages.boards[part]
        self._names = [robot.body.joint_names[joint] for joint in self._joints]
        extra_axes = range(len(self._names), robot.messages.axis_counts[part])
        self._names += [f"{part}_axis_{axis}" for axis in extra_axes]

    def answer(self, request: Items) -> Items:
        """YARP 3's vocab protocol."""
        match request:
            case ["get", "axes"]:
                return [_IS, Vocab("axes"), len(self._names), *_STAMP, OK]
            case ["get", "name", int(axis)] if 0 <= axis < len(self._names):
                return [_IS, Vocab("name"), self._names[axis], *_STAMP, OK]
            case ["get", "icmd", "cmds"]:
                return [_IS, Vocab("cmds"), self._control_modes(), *_STAMP, OK]
            case ["get", "intm", "mods"]:
                return [self._interaction_modes(), *_STAMP, OK]
            case ["set", "icmd", "cmog", int(), list(axes), list(modes)]:
                return [OK if self._set_group(["icmd", "cmod"], axes, modes) else FAIL]
            case ["set", "intm", "modg", int(), list(axes), list(modes)]:
                return [OK if self._set_group(["intm", "mode"], axes, modes) else FAIL]
        return self._answer_for_one_axis(request)

    def _answer_for_one_axis(self, request: Items) -> Items:
        match request:
            case ["get", str(interface), str(what), axis] if self._has(axis):
                return self._get([interface, what], axis)
            case ["set", str(interface), str(what), axis, value] if self._has(axis):
                return [OK if self._set([interface, what, value], axis) else FAIL]
        return [FAIL]

    def answer_thrift(self, request: Items) -> Items:
        """YARP 4.0's protocol."""
        match request:
            case ["getInteractionModesAllRPC"]:
                return [[OK], [mode.code for mode in self._interaction_modes()]]
            case ["setControlModeGroupRPC", list(axes), list(modes)]:
                reply = self.answer(["set", "icmd", "cmog", len(axes), axes, modes])
            case ["setInteractionModesGroupRPC", list(axes), list(modes)]:
                reply = self.answer(["set", "intm", "modg", len(axes), axes, modes])
            case [str(method), *arguments] if method in _THRIFT:
                reply = self.answer([*_THRIFT[method], *arguments])
            case _:
                reply = [FAIL]
        if reply == [FAIL]:
            return [_THRIFT_ERROR]
        return [[OK], reply[2]] if reply[0] == _IS else [OK]

    def _has(self, axis: Any) -> bool:
        return type(axis) is int and 0 <= axis < len(self._joints)

    def _control_modes(self) -> list[Vocab]:
        modes = list(map(self._drives.control_mode, self._joints))
        return modes + [POSITION] * (len(self._names) - len(modes))

    def _interaction_modes(self) -> list[Vocab]:
        modes = list(map(self._interaction_mode, self._joints))
        return modes + [STIFF] * (len(self._names) - len(modes))

    def _interaction_mode(self, joint: int) -> Vocab:
        old, until = self._cached.get(joint, (STIFF, -math.inf))
        return old if time.monotonic() < until else self._drives.interaction_mode(joint)

    def _get(self, words: Items, axis: int) -> Items:
        joint = self._joints[axis]
        match words:
            case ["icmd", "cmod"]:
                return [_IS, axis, self._drives.control_mode(joint), *_STAMP, OK]
            case ["intm", "mode"]:
                return [self._interaction_mode(joint), *_STAMP, OK]
            case ["iimp", "iof"]:
                offset = [float(self._drives.impedance_offsets[joint])]
                return [_IS, Vocab("iimp"), Vocab("iof"), axis, offset, *_STAMP, OK]
        return [FAIL]

    def _set_group(self, words: Items, axes: Items, modes: Items) -> bool:
        """A joint that refuses does not keep the others from obeying."""
        if len(axes) != len(modes) or not all(map(self._has, axes)):
            return False
        accepted = [
            self._set([*words, mode], axis)
            for axis, mode in zip(axes, modes, strict=True)
        ]
        return all(accepted)

    def _set(self, words: Items, axis: int) -> bool:
        drives = self._drives
        joint = self._joints[axis]
        match words:
            case ["icmd", "cmod", mode]:
                if mode_name(mode) != drives.control_mode(joint):
                    self._wait(MODE_CHANGE_TIME)
                return drives.set_control_mode(joint, mode_name(mode))
            case ["intm", "mode", mode] if mode_name(mode) in (STIFF, COMPLIANT):
                old = self._interaction_mode(joint)
                self._cached[joint] = old, time.monotonic() + CACHE_AGE
                drives.set_compliant(joint, mode_name(mode) == COMPLIANT)
            case ["iimp", "iof", [float(nm)] | float(nm)] if math.isfinite(nm):
                drives.impedance_offsets[joint] = nm
            case ["torq", "ref", float(nm)] if math.isfinite(nm):
                if not drives.in_torque_mode[joint]:
                    return False
                drives.loop.references[joint] = nm
            case _:
                return False
        return True


def asks_for_names(request: Items) -> bool:
    """Whether this is a question for an axis's name or a port's sensors."""
    match request:
        case ["get", "name", *_] | ["getAxisNameRPC" | "getMetadata", *_]:
            return True
    return False


def metadata_reply(sensor_names: list[str], request: Items) -> Items:
    """An F/T server's answer."""
    if request != ["getMetadata"]:
        return [FAIL]
    described = [[name, name, ""] for name in sensor_names]
    return [[], [], [], [], described, described, [], [], [], [], [], []]
