"""The information ports. One with no reader is not even encoded."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from wbd_node.compat.dialect_outputs import dialect_outputs
from wbd_node.compat.gazebo_outputs import gazebo_outputs
from wbd_node.estimation.estimate import Estimate
from wbd_node.messages.outputs import (
    COLLISIONS_PORT,
    Encoder,
    collision_events,
    common_outputs,
    configured_wrench_outputs,
    snapshot_output,
)
from wbd_node.pipeline.collisions import CollisionDetector
from wbd_node.pipeline.estimator import Estimator
from wbd_node.pipeline.interlock import Interlock
from wbd_node.transport.ports import Output, PortSet

READER_POLL = 0.05  # s

log = logging.getLogger("wbd_node")


@dataclass
class _Port:
    encode: Encoder
    output: Output
    needs_estimate: bool = True
    has_failed: bool = False


def information_outputs(estimator: Estimator) -> dict[str, Encoder]:
    """By full port name. A configured port replaces a standard one of the same name."""
    prefix = estimator.settings.name
    standard = common_outputs(estimator) | dialect_outputs(estimator)
    if estimator.settings.ports.dialect == "gazebo":
        standard |= gazebo_outputs(estimator.robot)
    outputs = {prefix + name: encode for name, encode in standard.items()}
    for name, encode in configured_wrench_outputs(estimator).items():
        outputs[name if name.startswith("/") else f"{prefix}/{name}"] = encode
    return outputs


class Publisher:
    """Writes `outputs`, and the snapshot and collision ports under the node's name."""

    def __init__(
        self,
        outputs: Mapping[str, Encoder],
        estimator: Estimator,
        interlock: Interlock,
        ports: PortSet,
    ) -> None:
        self._ports = [
            _Port(encode, ports.add(Output(name))) for name, encode in outputs.items()
        ]
        prefix = estimator.settings.name
        self._detector = CollisionDetector(estimator)
        self._collisions = ports.add(Output(prefix + COLLISIONS_PORT))
        self._snapshots = ports.add(Output(f"{prefix}/snapshot:o"))
        encode = partial(snapshot_output, interlock, self._detector)
        self._ports.append(_Port(encode, self._snapshots, needs_estimate=False))
        self._with_readers: list[_Port] = []
        self._wants_collisions = False
        self._polled_at = -math.inf

    def publish(self, estimate: Estimate) -> None:
        """Send one cycle to every port that has a reader."""
        now = time.monotonic()
        if now - self._polled_at > READER_POLL:
            self._polled_at = now
            self._with_readers = [port for port in self._ports if port.output.readers()]
            listeners = self._collisions.readers() + self._snapshots.readers()
            self._wants_collisions = listeners > 0
        if self._wants_collisions and (events := self._detector.step(estimate)):
            self._collisions.send(collision_events(events), estimate.stamp)
        for port in self._with_readers:
            if estimate.ready or not port.needs_estimate:
                _send(port, estimate)


def _send(port: _Port, estimate: Estimate) -> None:
    """One port's bug must not stop the others, nor fill the log."""
    try:
        message = port.encode(estimate)
        if message is not None:
            port.output.send(message, estimate.stamp)
    except Exception:
        if not port.has_failed:
            log.exception("could not publish %s", port.output.name)
        port.has_failed = True
