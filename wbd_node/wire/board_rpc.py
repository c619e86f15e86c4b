"""The control boards' RPC: vocabs up to YARP 3.12, thrift on another port from 4.0."""

from collections.abc import Sequence
from typing import Any

from wbd_node.wire.bottle import Items, Vocab
from wbd_node.wire.modes import mode_name

POSITION = Vocab("pos")
TORQUE = Vocab("torq")
IDLE = Vocab("idl")
FORCE_IDLE = Vocab("fidl")  # the one command that clears a hardware fault
HARDWARE_FAULT = Vocab("hwfa")
NOT_CONFIGURED = Vocab("cfgn")
CALIBRATING = Vocab("cal")
STIFF = Vocab("stif")
COMPLIANT = Vocab("comp")

_GET = Vocab("get")
_SET = Vocab("set")
_CONTROL = Vocab("icmd")
_INTERACTION = Vocab("intm")


def succeeded(reply: Items | None) -> bool:
    """Whether a board of either protocol answered, and accepted the request."""
    return reply is not None and ("ok" in reply[-1:] or reply[:1] in (["ok"], [["ok"]]))


def mode_list(reply: Items | None) -> list[str] | None:
    """Each axis's mode, from a reply to `control_modes` or `interaction_modes`."""
    if reply is None or not succeeded(reply):
        return None
    for item in reply:
        if isinstance(item, list) and item != ["ok"]:
            return [mode_name(mode) for mode in item]
    return None


class VocabProtocol:
    """The requests of YARP 3."""

    port = "rpc:i"
    _value_at = 2

    def axis_count(self) -> Items:
        """Ask how many axes the board has."""
        return [_GET, Vocab("axes")]

    def axis_name(self, axis: int) -> Items:
        """Ask for one axis's name."""
        return [_GET, Vocab("name"), axis]

    def set_impedance_offset(self, axis: int, torque: float) -> Items:
        """Set the torque, Nm, that a compliant joint adds to its spring's."""
        return [_SET, Vocab("iimp"), Vocab("iof"), axis, [torque]]

    def set_stiff(self, axes: Sequence[int]) -> Items:
        """Make these axes stiff."""
        modes = [STIFF] * len(axes)
        return [_SET, _INTERACTION, Vocab("modg"), len(axes), list(axes), modes]

    def set_position_mode(self, axes: Sequence[int]) -> Items:
        """Put these axes in position mode."""
        modes = [POSITION] * len(axes)
        return [_SET, _CONTROL, Vocab("cmog"), len(axes), list(axes), modes]

    def control_modes(self) -> Items | None:
        """Ask for every axis's control mode. None if the protocol cannot."""
        return [_GET, _CONTROL, Vocab("cmds")]

    def interaction_modes(self) -> Items:
        """Ask for every axis's interaction mode."""
        return [_GET, _INTERACTION, Vocab("mods")]

    def value(self, reply: Items | None) -> Any:
        """What a reply to `axis_count` or `axis_name` says; None if it is a refusal."""
        if reply is None or not succeeded(reply) or len(reply) <= self._value_at:
            return None
        return reply[self._value_at]


class ThriftProtocol(VocabProtocol):
    """The same requests for YARP 4.0, whose boards only stream their control modes."""

    port = "nws/rpc:i"
    _value_at = 1

    def axis_count(self) -> Items:
        """Ask how many axes the board has."""
        return ["getAxesRPC"]

    def axis_name(self, axis: int) -> Items:
        """Ask for one axis's name."""
        return ["getAxisNameRPC", axis]

    def set_impedance_offset(self, axis: int, torque: float) -> Items:
        """Set the torque, Nm, that a compliant joint adds to its spring's."""
        return ["setImpedanceOffsetRPC", axis, torque]

    def set_stiff(self, axes: Sequence[int]) -> Items:
        """Make these axes stiff."""
        return ["setInteractionModesGroupRPC", list(axes), [STIFF.code] * len(axes)]

    def set_one_stiff(self, axis: int) -> Items:
        """Make one axis stiff. Unlike `set_stiff`, it cannot crash a detached board."""
        return ["setInteractionModeOneRPC", axis, STIFF.code]

    def set_position_mode(self, axes: Sequence[int]) -> Items:
        """Put these axes in position mode."""
        return ["setControlModeGroupRPC", list(axes), [POSITION.code] * len(axes)]

    def control_modes(self) -> Items | None:
        """None: there is no such request."""
        return None

    def interaction_modes(self) -> Items:
        """Ask for every axis's interaction mode."""
        return ["getInteractionModesAllRPC"]
