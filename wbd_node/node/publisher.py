"""The output ports.

The controllers' torques go out first; a port with no reader is not even encoded.
"""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from wbd_node.compat.dialect_outputs import dialect_outputs
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.transport.board import Board
from wbd_node.transport.ports import Output, PortSet
from wbd_node.wire.bottle import Items
from wbd_node.wire.outputs import (
    TORQUE_CODES,
    Encoder,
    PartTorques,
    common_outputs,
    configured_wrench_outputs,
    controller_outputs,
    snapshot_output,
)

# s for which the last torques are repeated while a board changes mode
HAND_OVER_WAIT = 0.15
READER_POLL = 0.05  # s

log = logging.getLogger("wbd_node")


@dataclass
class ControllerPort:
    encode: PartTorques
    output: Output
    # set where the part is to be handed over before its port stops
    board: Board | None = None
    last: Items | None = None
    lost_at: float | None = None


@dataclass
class InformationPort:
    encode: Encoder
    output: Output
    needs_estimate: bool
    failed: bool = False


def information_outputs(estimator: Estimator) -> dict[str, Encoder]:
    """By full port name. A configured port replaces a standard one of the same name."""
    prefix = estimator.settings.name
    outputs = {
        prefix + name: encode
        for name, encode in (
            common_outputs(estimator) | dialect_outputs(estimator)
        ).items()
    }
    for name, encode in configured_wrench_outputs(estimator).items():
        outputs[name if name.startswith("/") else f"{prefix}/{name}"] = encode
    return outputs


class Publisher:
    def __init__(
        self, estimator: Estimator, outputs: Mapping[str, Encoder], ports: PortSet
    ) -> None:
        prefix = estimator.settings.name
        self._controllers = {
            name.split("/")[1]: ControllerPort(encode, ports.add(Output(prefix + name)))
            for name, encode in controller_outputs(estimator.robot).items()
        }
        self._information = [
            InformationPort(encode, ports.add(Output(name)), True)
            for name, encode in outputs.items()
        ]
        self._information.append(
            InformationPort(
                snapshot_output, ports.add(Output(f"{prefix}/snapshot:o")), False
            )
        )
        self._read: list[InformationPort] = []
        self._polled_at = -math.inf

    @property
    def streaming_parts(self) -> list[str]:
        return [
            name
            for name, port in self._controllers.items()
            if port.last is not None and name == port.encode.part
        ]

    def serve_controllers(
        self, robot: str, boards: Mapping[str, Board] | None
    ) -> dict[str, Output]:
        """The robot's torque inputs, each with the port that should feed it.

        `boards` turns the hand-over on.
        """
        served = {
            part: port
            for part, port in self._controllers.items()
            if part in TORQUE_CODES
        }
        for part, port in served.items():
            port.board = boards[part] if boards else None
        return {
            f"/{robot}/joint_vsens/{part}:i": port.output
            for part, port in served.items()
        }

    def hand_over_all(self) -> None:
        for port in self._controllers.values():
            if port.board is not None and port.last is not None:
                port.board.hand_over()

    def publish_torques(self, estimate: Estimate) -> None:
        for name, port in self._controllers.items():
            if port.encode.trusted(estimate):
                if (
                    port.last is None
                    and port.lost_at is not None
                    and name == port.encode.part
                ):
                    log.info("%s: its torque port streams again", name)
                port.lost_at = None
                if port.output.readers():
                    port.last = port.encode.message(estimate)
                    port.output.send(port.last, estimate.stamp)
                else:
                    port.last = []
            elif port.last is not None:
                self._wind_down(name, port, estimate.stamp)

    def publish_information(self, estimate: Estimate) -> None:
        now = time.monotonic()
        if now - self._polled_at > READER_POLL:
            self._polled_at, self._read = (
                now,
                [port for port in self._information if port.output.readers()],
            )
        for port in self._read:
            if estimate.ready or not port.needs_estimate:
                self._guarded(port, estimate)

    def _wind_down(self, name: str, port: ControllerPort, stamp: float) -> None:
        now = time.monotonic()
        if port.lost_at is None:
            port.lost_at = now
            if port.board is not None:
                port.board.hand_over()
        if (
            port.last
            and port.board
            and not port.board.idle.is_set()
            and now - port.lost_at < HAND_OVER_WAIT
        ):
            port.output.send(port.last, stamp)
            return
        port.last = None
        if name == port.encode.part:
            log.warning("%s has no real feedback left: its torque port stops", name)

    def _guarded(self, port: InformationPort, estimate: Estimate) -> None:
        try:
            message = port.encode(estimate)
            if message is not None:
                port.output.send(message, estimate.stamp)
        except Exception:
            if not port.failed:
                log.exception("could not publish %s", port.output.name)
            port.failed = True
