"""The RPC of the simulated control boards and sensor servers, as far as a torque
estimator uses it.
"""

from typing import Any

from wbd_node.model import icub
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.wire.board_rpc import COMPLIANT, POSITION, STIFF, TORQUE
from wbd_node.wire.bottle import FAIL, OK, Items, Vocab
from wbd_node.wire.decoding import mode_name

_IS, _STAMP = Vocab("is"), (Vocab("tsta"), 0, 0.0)
_THRIFT = {
    "getAxesRPC": ["get", "axes"],
    "getAxisNameRPC": ["get", "name"],
    "setImpedanceOffsetRPC": ["set", "iimp", "iof"],
    "setControlModeOneRPC": ["set", "icmd", "cmod"],
    "setInteractionModeOneRPC": ["set", "intm", "mode"],
}


class SimulatedBoard:
    def __init__(self, robot: SimulatedIcub, part: str) -> None:
        self._drives, self._joints = robot.drives, robot.messages.boards[part]
        self._names = [robot.body.joint_names[joint] for joint in self._joints]
        self._names += [
            f"{part}_axis_{axis}"
            for axis in range(len(self._names), icub.BOARD_AXES[part])
        ]

    def answer(self, request: Items) -> Items:
        """YARP 3's vocab protocol."""
        match request:
            case ["get", "axes"]:
                return [_IS, Vocab("axes"), len(self._names), *_STAMP, OK]
            case ["get", "name", int(axis)] if 0 <= axis < len(self._names):
                return [_IS, Vocab("name"), self._names[axis], *_STAMP, OK]
            case [str(verb), str(interface), str(what), int(axis), *value] if (
                0 <= axis < len(self._joints)
            ):
                return self._joint_request([verb, interface, what, *value], axis)
        return [FAIL]

    def answer_thrift(self, request: Items) -> Items:
        """YARP 4.0's protocol."""
        words = _THRIFT.get(str(request[0])) if request else None
        reply = [FAIL] if words is None else self.answer([*words, *request[1:]])
        if reply == [FAIL]:
            return [Vocab("err1")]
        return [[OK], reply[2]] if reply[0] == _IS else [OK]

    def _joint_request(self, request: Items, axis: int) -> Items:
        drives, joint = self._drives, self._joints[axis]
        value: Any
        match request:
            case ["get", "icmd", "cmod"]:
                return [
                    _IS,
                    axis,
                    TORQUE if drives.in_torque_mode[joint] else POSITION,
                    *_STAMP,
                    OK,
                ]
            case ["get", "intm", "mode"]:
                return [COMPLIANT if drives.compliant[joint] else STIFF, *_STAMP, OK]
            case ["get", "iimp", "iof"]:
                return [
                    _IS,
                    Vocab("iimp"),
                    Vocab("iof"),
                    axis,
                    [float(drives.impedance_offsets[joint])],
                    *_STAMP,
                    OK,
                ]
            case ["set", "icmd", "cmod", value] if mode_name(value) in (
                POSITION,
                TORQUE,
            ):
                drives.set_torque_mode(joint, mode_name(value) == TORQUE)
            case ["set", "intm", "mode", value] if mode_name(value) in (
                STIFF,
                COMPLIANT,
            ):
                drives.compliant[joint] = mode_name(value) == COMPLIANT
            case ["set", "iimp", "iof", [float(offset)] | float(offset)]:
                drives.impedance_offsets[joint] = offset
            case _:
                return [FAIL]
        return [OK]


def metadata_reply(sensor_names: list[str], request: Items) -> Items:
    if request != ["getMetadata"]:
        return [FAIL]
    described = [[name, name, ""] for name in sensor_names]
    return [[], [], [], [], described, described, [], [], [], [], [], []]
