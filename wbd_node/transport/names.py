"""Ask the robot which axes or sensors one of its ports carries."""

from collections.abc import Mapping

from wbd_node.transport import network
from wbd_node.transport.board import Board
from wbd_node.transport.board_link import BoardLink, NoAnswerError
from wbd_node.wire.decoding import ACCELEROMETERS, GYROSCOPES, sensor_names
from wbd_node.wire.inputs import InputPort


def has_names(spec: InputPort) -> bool:
    """Whether a robot may tell the order of what this port carries."""
    return spec.layout in ("state", "state_ext", "ft_measures")


def ask_names(spec: InputPort, boards: Mapping[str, Board]) -> list[str] | None:
    """The names in the port's order; None where there is nobody to ask.

    Raises:
        NoAnswerError: There is, and the question or its answer was lost.
    """
    if spec.layout in ("state", "state_ext"):
        return _axis_names(boards[spec.source].link)
    server = _server_of(spec)
    if spec.layout != "ft_measures" or not network.is_registered(server):
        return None
    reply = network.ask(server, ["getMetadata"])
    if not reply:
        raise NoAnswerError(f"{server} does not answer")
    return sensor_names(reply)


def lacks_accelerometer(spec: InputPort) -> bool:
    """Whether a port that might be the IMU's says that it has only other sensors."""
    if spec.layout != "imu_measures":
        return False
    metadata = network.ask(_server_of(spec), ["getMetadata"])
    has_gyroscope = sensor_names(metadata, GYROSCOPES) is not None
    return has_gyroscope and sensor_names(metadata, ACCELEROMETERS) is None


def _server_of(spec: InputPort) -> str:
    return spec.name.removesuffix("measures:o") + "rpc:o"


def _axis_names(board: BoardLink) -> list[str] | None:
    names = board.axis_names()
    if names is None and not board.client.connected:
        if any(map(network.is_registered, board.rpc_ports)):
            raise NoAnswerError(f"{board.part}: cannot connect to its board")
        if not network.name_server_is_up():
            raise NoAnswerError(f"{board.part}: the name server does not answer")
    return names
