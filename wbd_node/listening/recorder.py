"""Record a running robot.

It finds the ports as the node does. It only listens, under port names of its own, so
the node may be running too.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from wbd_node.calibration.coverage import Coverage
from wbd_node.errors import WbdError
from wbd_node.messages.assembler import Assembler, Reader
from wbd_node.pipeline.estimator import Estimator
from wbd_node.recording.log_writer import LogWriter
from wbd_node.transport import network
from wbd_node.transport.clock import Clock
from wbd_node.transport.connector import Connector
from wbd_node.transport.pacer import Pacer
from wbd_node.transport.ports import PortSet
from wbd_node.wire.binary import as_lists
from wbd_node.wire.bottle import OK, BadMessageError, Items
from wbd_node.wire.inputs import InputPort

REPORT_PERIOD = 0.5  # s between writes to the disk, and between looks by the caller
PATIENCE = 10.0  # s of silence that end a recording which was to stop by itself

Names = tuple[str, ...] | None
Tap = Callable[[InputPort, Names, Any, float], None]


class _TappedAssembler(Assembler):
    """Hands each message, with its port's names and its stamp, to `tap` too."""

    def __init__(self, estimator: Estimator, tap: Tap) -> None:
        super().__init__(estimator)
        self._tap = tap

    def reader(self, port: InputPort, names: Sequence[str] | None = None) -> Reader:
        decode = super().reader(port, names)
        told = None if names is None else tuple(names)

        def read(message: Any, stamp: float, now: float) -> None:
            self._tap(port, told, message, stamp)
            decode(message, stamp, now)

        return read


class Recorder:
    """Writes every port that the node would read.

    Attributes:
        coverage: How far each part has moved.
        seconds: The length of the recording so far, on the robot's clock.
    """

    def __init__(self, estimator: Estimator, folder: Path) -> None:
        name = f"{estimator.settings.name}/record{os.getpid()}"
        self._settings = estimator.settings.model_copy(update={"name": name})
        self._folder = folder
        self._assembler = _TappedAssembler(estimator, self._write)
        self._logs: dict[str, tuple[Names, LogWriter]] = {}
        self._began = math.nan
        self.robot = estimator.robot
        self.coverage = Coverage(self.robot)
        self.seconds = 0.0

    @property
    def ports(self) -> list[str]:
        """Those that have spoken."""
        return list(self._logs)

    def unheard(self) -> list[str]:
        """The parts and sensors from which nothing usable has come."""
        stamps = self._assembler.sample(0.0).stamps or ()
        pairs = zip(self.robot.sources, stamps, strict=True)
        return [source for source, stamp in pairs if math.isnan(stamp)]

    def run(self, stop: threading.Event, seconds: float | None) -> Iterator[None]:
        """Record until `stop`, or for `seconds`. It yields now and then, and last."""
        network.require_name_server()
        jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        with PortSet() as ports:
            self._clock = Clock(
                ports, self._settings.name, is_simulator=self._settings.is_simulator
            )
            pacer = Pacer(self._settings.period, self._clock)
            connector = Connector(
                self._settings, self._assembler, ports, self._clock, jobs.put, pacer.add
            )
            connector.start()
            try:
                yield from self._cycles(pacer, jobs, stop, seconds)
            finally:
                connector.stop()
                self._flush()
        if not self._logs:
            cause = connector.version_clash or (
                f"no port of /{self._settings.robot} spoke. Is the robot running, and "
                "is --robot right?"
            )
            raise WbdError(f"nothing was recorded: {cause}")
        yield

    def _cycles(
        self,
        pacer: Pacer,
        jobs: SimpleQueue[Callable[[], None]],
        stop: threading.Event,
        seconds: float | None,
    ) -> Iterator[None]:
        reported_at = -math.inf
        heard_at = time.monotonic()
        while not stop.is_set() and self.seconds < (seconds or math.inf):
            while not jobs.empty():
                jobs.get()()
            if pacer.wait():
                heard_at = time.monotonic()
                self._follow(pacer.now)
            elif seconds is not None and time.monotonic() - heard_at > PATIENCE:
                if self._logs:
                    raise WbdError(
                        f"the robot fell silent; {self._folder} has the first "
                        f"{self.seconds:.1f} s"
                    )
                return
            if time.monotonic() - reported_at > REPORT_PERIOD:
                reported_at = time.monotonic()
                self._flush()
                yield

    def _follow(self, now: float) -> None:
        sample = self._assembler.sample(now)
        heard = self.robot.parts.keys() - self.unheard()
        for part in heard - sample.rejected.keys():
            self.coverage.add(part, sample.joint_positions[None])
        # A simulator's clock reads zero until its first message has come.
        if math.isnan(self._began) and now > 0.0:
            self._began = now
        if now > self._began:
            self.seconds = now - self._began

    def _write(self, port: InputPort, names: Names, message: Any, stamp: float) -> None:
        """A port whose names change, as after a restart, starts another log."""
        try:
            items = _items_of(message)
        except BadMessageError:
            return
        if port.name not in self._logs or self._logs[port.name][0] != names:
            self._flush()
            now = self._clock.wall()
            self._logs[port.name] = (
                names,
                LogWriter(self._folder, port.name, names, now),
            )
        self._logs[port.name][1].add(stamp, items)

    def _flush(self) -> None:
        for _, log in self._logs.values():
            log.flush()


def _items_of(message: Any) -> Items:
    items = (as_lists(message[index]) for index in range(len(message)))
    return [OK if item == "ok" else item for item in items]
