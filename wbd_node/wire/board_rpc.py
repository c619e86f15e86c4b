"""The control boards' RPC: vocabs up to YARP 3.12, thrift on another port from 4.0."""

from typing import Any

from wbd_node.wire.bottle import Items, Vocab
from wbd_node.wire.decoding import SIX_AXIS, mode_name

POSITION, TORQUE, STIFF, COMPLIANT = map(Vocab, ("pos", "torq", "stif", "comp"))
_GET, _SET = Vocab("get"), Vocab("set")


def succeeded(reply: Items | None) -> bool:
    return reply is not None and ("ok" in reply[-1:] or reply[:1] in (["ok"], [["ok"]]))


class VocabProtocol:
    port = "rpc:i"
    _value_at = 2

    def axis_count(self) -> Items:
        return [_GET, Vocab("axes")]

    def axis_name(self, axis: int) -> Items:
        return [_GET, Vocab("name"), axis]

    def set_impedance_offset(self, axis: int, torque: float) -> Items:
        return [_SET, Vocab("iimp"), Vocab("iof"), axis, [torque]]

    def set_stiff(self, axis: int) -> Items:
        return [_SET, Vocab("intm"), Vocab("mode"), axis, STIFF]

    def set_position_mode(self, axis: int) -> Items:
        return [_SET, Vocab("icmd"), Vocab("cmod"), axis, POSITION]

    def mode_requests(self, axis: int) -> list[Items]:
        """For boards that do not stream their modes."""
        return [
            [_GET, Vocab("icmd"), Vocab("cmod"), axis],
            [_GET, Vocab("intm"), Vocab("mode"), axis],
        ]

    def value(self, reply: Items | None) -> Any:
        return (
            reply[self._value_at]
            if reply and succeeded(reply) and len(reply) > self._value_at
            else None
        )

    def modes(self, replies: list[Items | None]) -> tuple[str, str]:
        control, interaction = replies
        return mode_name(self.value(control) or ""), mode_name(
            interaction[0]
        ) if interaction else ""


class ThriftProtocol(VocabProtocol):
    port = "nws/rpc:i"
    _value_at = 1

    def axis_count(self) -> Items:
        return ["getAxesRPC"]

    def axis_name(self, axis: int) -> Items:
        return ["getAxisNameRPC", axis]

    def set_impedance_offset(self, axis: int, torque: float) -> Items:
        return ["setImpedanceOffsetRPC", axis, torque]

    def set_stiff(self, axis: int) -> Items:
        return ["setInteractionModeOneRPC", axis, STIFF.code]

    def set_position_mode(self, axis: int) -> Items:
        return ["setControlModeOneRPC", axis, POSITION.code]

    def mode_requests(self, axis: int) -> list[Items]:
        return []


def sensor_names(metadata: Items | None) -> list[str] | None:
    """The F/T sensors in a reply to `getMetadata`."""
    if metadata and len(metadata) == 1 and isinstance(metadata[0], list):
        metadata = metadata[0]
    sensors = metadata[SIX_AXIS] if metadata and len(metadata) > SIX_AXIS else None
    if not isinstance(sensors, list) or not all(
        isinstance(sensor, list) and sensor for sensor in sensors
    ):
        return None
    return [str(sensor[0]) for sensor in sensors] or None
