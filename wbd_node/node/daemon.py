"""The live node: wait for inputs, estimate, publish, and then see to
everything else.
"""

import gc
import logging
import math
import os
import threading
import time

from wbd_node.compat.dialect_commands import DialectCommands
from wbd_node.errors import WbdError
from wbd_node.estimation.estimator import Estimator
from wbd_node.node.commands import Commands
from wbd_node.node.gravity import GravityCompensator
from wbd_node.node.mailbox import Mailbox
from wbd_node.node.pacer import Pacer
from wbd_node.node.process import prepare_loop_thread, unblockable_log
from wbd_node.node.publisher import Publisher, information_outputs
from wbd_node.node.status import CycleTimes, state_of, status_items
from wbd_node.settings import Settings
from wbd_node.transport import network
from wbd_node.transport.client import full_name
from wbd_node.transport.clock import Clock
from wbd_node.transport.connector import Connector
from wbd_node.transport.ports import Input, Output, PortSet, RpcServer
from wbd_node.wire.assembler import Assembler
from wbd_node.wire.bottle import Items

IDLE_AFTER = 1.0  # s without any input
IDLE_POLL = 0.1  # s
IDLE_STEP = 0.5  # s
STATUS_PERIOD = 0.1  # s
GARBAGE_PERIOD = 5.0  # s
FAILING_FOR = 0.04  # s of cycles that raise, after which the joints are handed over
BOARDS_DEADLINE = 0.7  # s for the hand-over at exit
EXIT_DEADLINE = 1.7  # s; a stopped peer can block YARP's close for ever

log = logging.getLogger("wbd_node")


class Node:
    def __init__(self, settings: Settings, stop: threading.Event) -> None:
        """Checks the whole configuration, and touches no network."""
        self._settings, self._stop = settings, stop
        self._estimator = Estimator(settings)
        self._hands_over = settings.ports.autoconnect and settings.ports.hand_over
        compensator = GravityCompensator(
            self._estimator.robot, settings.gravity_compensation
        )
        self._compensator = (
            compensator if settings.gravity_compensation.enabled else None
        )
        self._assembler = Assembler(
            self._estimator,
            with_modes=self._hands_over or self._compensator is not None,
        )
        self._outputs = information_outputs(self._estimator)
        self._mailbox, self._times = Mailbox(), CycleTimes(settings.period)
        self._commands = Commands(
            self._estimator, self._mailbox.call, self._status, stop.set
        )
        self._heard_at = self._chores_at = self._collected_at = (
            self._failed_at
        ) = -math.inf
        self._state = ("", "")
        self._failing_since, self._failure = math.inf, ""

    def run(self) -> None:
        network.start()
        if not network.name_server_is_up():
            log.warning(
                "waiting for the YARP name server (%s)", network.describe_name_server()
            )
            if not network.wait_for_name_server(self._stop):
                return
        rpc = full_name(f"{self._settings.name}/rpc")
        if network.is_alive(rpc) or network.is_alive(f"{rpc}:i"):
            raise WbdError(
                f"{rpc} is in use: stop that estimator, or give this one another --name"
            )
        if self._stop.is_set():
            return
        with PortSet() as ports:
            self._open(ports)
            try:
                prepare_loop_thread(self._settings.realtime)
                self._connector.start()
                while not self._stop.is_set():
                    self._cycle()
            finally:
                self._leave_robot_safe()
                self._mailbox.closed = True
                self._connector.stop()
        log.info("stopped")

    def _open(self, ports: PortSet) -> None:
        settings, name = self._settings, self._settings.name
        self._publisher = Publisher(self._estimator, self._outputs, ports)
        self._clock = Clock(ports, name)
        self._pacer = Pacer(settings.period, self._clock)
        self._connector = Connector(
            settings,
            self._assembler,
            ports,
            self._clock,
            self._mailbox.call,
            self._pacer.add,
        )
        if settings.ports.autoconnect:
            boards = self._connector.boards if self._hands_over else None
            self._connector.controllers = self._publisher.serve_controllers(
                settings.robot, boards
            )
        self._status_port = ports.add(Output(f"{name}/status:o"))
        # legacy start-up scripts connect to it; nothing reads it
        ports.add(Input(f"{name}/inertial:i"))
        dialects = DialectCommands(self._commands)
        ports.add(RpcServer(f"{name}/settings", dialects.settings_port))
        rpc = ports.add(RpcServer(f"{name}/rpc", dialects.device_port))
        # last: scripts wait for this one
        ports.add(RpcServer(f"{name}/rpc:i", dialects.legacy_port))
        log.info(
            "model %s; ask `yarp rpc %s` for `help`",
            self._estimator.robot.path,
            rpc.name,
        )

    def _cycle(self) -> None:
        try:
            fresh = self._pacer.wait()
            began, now, latest = (
                time.monotonic(),
                self._pacer.now,
                self._estimator.latest,
            )
            if fresh:
                self._heard_at = began
            resting = (
                began - self._heard_at > IDLE_AFTER
                and latest is not None
                and now - latest.time < IDLE_STEP
            )
            due = latest is None or fresh or (now > latest.time and not resting)
            if due and not self._connector.meeting_robot and not self._clock.is_missing:
                self._estimate_and_publish(began, now)
            if began - self._chores_at >= STATUS_PERIOD:
                self._chores(began)
        except Exception as error:
            self._cycle_failed(error)
        idle = time.monotonic() - self._heard_at > IDLE_AFTER
        if idle:
            self._times.pause()
        self._mailbox.run_pending(IDLE_POLL if idle else 0.0)

    def _cycle_failed(self, error: Exception) -> None:
        now = time.monotonic()
        if now - self._failed_at > 10:
            self._failed_at = now
            log.error("a cycle failed", exc_info=error)
        self._failing_since = min(self._failing_since, now)
        if now - self._failing_since > FAILING_FOR and not self._failure:
            self._failure = f"every cycle fails: {error!r}"
            self._publisher.hand_over_all()

    def _estimate_and_publish(self, began: float, now: float) -> None:
        estimate = self._estimator.step(self._assembler.sample(now))
        estimated = time.monotonic()
        self._publisher.publish_torques(estimate)
        published, self._failing_since, self._failure = time.monotonic(), math.inf, ""
        self._publisher.publish_information(estimate)
        if self._compensator is not None:
            self._compensator.update(estimate, self._connector.boards)
        self._commands.identification.observe(estimate)
        recent = [
            f.arrived
            for f in self._pacer.feeds
            if began - f.arrived < IDLE_AFTER and not f.spec.is_skin
        ]
        self._times.add(
            began, estimated, published, time.monotonic(), min(recent, default=began)
        )

    def _chores(self, now: float) -> None:
        self._chores_at = now
        state = self._state_now()
        if state[0] != self._state[0] and {state[0], self._state[0]} != {
            "running",
            "degraded",
        }:
            log.info("%s", ": ".join(filter(None, state)))
            self._state = state
        if self._status_port.readers():
            self._status_port.send(self._status(), self._clock.wall())
        if now - self._collected_at > GARBAGE_PERIOD:
            self._collected_at = now
            gc.collect()

    def _state_now(self) -> tuple[str, str]:
        if self._failure:
            return "degraded", self._failure
        if self._clock.is_missing:
            return (
                "waiting",
                f"no time from {self._clock.source}, the port that YARP_CLOCK names",
            )
        state, reason = state_of(self._estimator)
        paused = self._clock.source and time.monotonic() - self._heard_at > IDLE_AFTER
        return state, reason or ("the simulator's clock is paused" if paused else "")

    def _status(self) -> Items:
        state = self._state_now()
        streaming = (
            []
            if self._failure or state[0] == "waiting"
            else self._publisher.streaming_parts
        )
        items = status_items(
            self._estimator, state, self._pacer.now, self._assembler.held_joints
        )
        return [*items, ["streaming", *streaming], ["timing", *self._times.items()]]

    def _leave_robot_safe(self) -> None:
        """Torques keep flowing until the boards have changed mode and zeroed their
        offsets.
        """
        self._publisher.hand_over_all()
        boards = self._connector.boards.values()
        if self._compensator is not None:
            self._compensator = None
            for board in boards:
                board.release()
        deadline = time.monotonic() + BOARDS_DEADLINE
        while self._hands_over or not all(board.idle.is_set() for board in boards):
            done = all(board.idle.is_set() for board in boards)
            self._cycle()
            if done or time.monotonic() > deadline:
                return


def run(settings: Settings, stop: threading.Event) -> None:
    """Run until `stop` is set, and end the process within two seconds of that, whatever
    its peers do.
    """

    def end_process_if_stuck() -> None:
        stop.wait()
        time.sleep(EXIT_DEADLINE)
        os._exit(0)

    threading.Thread(
        target=end_process_if_stuck, name="exit deadline", daemon=True
    ).start()
    node = Node(settings, stop)
    with unblockable_log():
        node.run()
