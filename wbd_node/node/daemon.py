"""The live node: wait for inputs, estimate, publish, and then see to the rest."""

import faulthandler
import logging
import math
import os
import threading
import time

from wbd_node.check.gazebo_moments import GazeboMomentCheck
from wbd_node.compat.dialect_commands import DialectCommands
from wbd_node.errors import WbdError
from wbd_node.messages.assembler import Assembler
from wbd_node.node.commands import Commands
from wbd_node.node.controllers import ControllerPorts
from wbd_node.node.gravity import GravityCompensator
from wbd_node.node.guardian.client import (
    NO_GUARDIAN,
    Guardianship,
    wants_guardian,
)
from wbd_node.node.mailbox import Mailbox
from wbd_node.node.process import GarbageCollector, prepare_loop_thread, unblockable_log
from wbd_node.node.publisher import Publisher, information_outputs
from wbd_node.node.status import (
    CycleTimes,
    outage_items,
    part_items,
    state_of,
    status_items,
    stop_items,
)
from wbd_node.node.stop_recorder import StopRecorder
from wbd_node.pipeline.estimator import Estimator
from wbd_node.pipeline.interlock import Feedback, Interlock
from wbd_node.safety.hand_over import UNFINISHED, HandOverState
from wbd_node.settings import Settings
from wbd_node.transport import network
from wbd_node.transport.board import Board
from wbd_node.transport.client import full_name
from wbd_node.transport.clock import Clock
from wbd_node.transport.connector import Connector
from wbd_node.transport.pacer import Pacer
from wbd_node.transport.ports import Input, Output, PortSet, RpcServer
from wbd_node.transport.sockets import OLD_BACKLOG
from wbd_node.transport.torque_servers import TorqueServers
from wbd_node.wire.bottle import Items

IDLE_AFTER = 1.0  # s without any input
IDLE_POLL = 0.1  # s
IDLE_STEP = 0.5  # s
STATUS_PERIOD = 0.1  # s
FAILURE_LOG_PERIOD = 10.0  # s
FAILING_FOR = 0.04  # s of cycles that raise, after which the joints are handed over
BOARDS_DEADLINE = 0.7  # s for the hand-over at exit
RECORD_DEADLINE = 0.6  # s for the record of a stop that is not written yet
EXIT_DEADLINE = 1.7  # s; a stopped peer can block YARP's close for ever

log = logging.getLogger("wbd_node")


class Node:
    """One thread runs the loop, and owns the estimator and the interlock."""

    def __init__(self, settings: Settings, stop: threading.Event) -> None:
        """Checks the whole configuration, and touches no network."""
        self._stop = stop
        estimator = Estimator(settings)
        settings = estimator.settings
        self._estimator = estimator
        self._settings = settings
        self._interlock = Interlock(estimator)
        self._recorder = StopRecorder(estimator) if settings.safety.keep_stops else None
        compensation = settings.gravity_compensation
        compensator = GravityCompensator(estimator.robot, compensation)
        self._compensator = compensator if compensation.enabled else None
        self._compensated = compensator.joints if compensation.enabled else {}
        self._guardian: Guardianship | None = None
        self._assembler = Assembler(estimator)
        self._outputs = information_outputs(estimator)
        self._moments = GazeboMomentCheck(estimator)
        self._mailbox = Mailbox()
        self._times = CycleTimes(settings.period)
        self._commands = Commands(estimator, self._mailbox.call, self._status, stop.set)
        self._handed_over: dict[str, Board] = {}
        self._cycled_at = -math.inf
        self._heard_at = -math.inf
        self._chores_at = -math.inf
        self._failure_logged_at = -math.inf
        self._failing_since = math.inf
        self._failure = ""
        self._logged_state = ""

    @property
    def unsafe_parts(self) -> list[str]:
        """The parts whose hand-over was begun, and has not succeeded."""
        return [
            part
            for part, board in self._handed_over.items()
            if board.hand_over_state in UNFINISHED
        ]

    def run(self, log_descriptor: int = 2) -> None:
        """Run until told to stop.

        Args:
            log_descriptor: The file that the guardian logs to.

        Raises:
            WbdError: The name is in use, or a part could not be left safe.
        """
        for note in self._estimator.journal.notes:
            log.warning("%s", note)
        if not self._join_network():
            return
        with PortSet() as ports:
            self._open(ports)
            try:
                self._start(log_descriptor)
                while not self._stop.is_set():
                    self._cycle()
            finally:
                self._leave_robot_safe()
                self._mailbox.closed = True
                self._connector.stop()
        if self._recorder is not None:
            self._recorder.flush(RECORD_DEADLINE)
        if self.unsafe_parts:
            raise WbdError(_not_handed_over(self.unsafe_parts))
        log.info("stopped")

    def _join_network(self) -> bool:
        """False if told to stop first."""
        network.start()
        if not network.name_server_is_up():
            log.warning(
                "waiting for the YARP name server (%s)", network.describe_name_server()
            )
            if not network.wait_for_name_server(self._stop):
                return False
        rpc = full_name(f"{self._settings.name}/rpc")
        if network.is_alive(rpc) or network.is_alive(f"{rpc}:i"):
            raise WbdError(
                f"{rpc} is in use: stop that estimator, or give this one another --name"
            )
        return not self._stop.is_set()

    def _start(self, log_descriptor: int) -> None:
        """The guardian goes first, so that it does not inherit the loop's CPU."""
        if wants_guardian(self._settings):
            self._guardian = Guardianship(
                self._estimator,
                self._assembler,
                self._controllers,
                self._clock,
                log_descriptor,
            )
        realtime = self._settings.realtime
        prepare_loop_thread(priority=realtime.priority, cpu=realtime.cpu)
        self._garbage = GarbageCollector()
        self._connector.start()

    def _open(self, ports: PortSet) -> None:
        settings = self._settings
        name = settings.name
        self._controllers = ControllerPorts(self._estimator.robot, name, ports)
        self._publisher = Publisher(
            self._outputs, self._estimator, self._interlock, ports
        )
        self._clock = Clock(ports, name, is_simulator=settings.is_simulator)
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
            description = self._estimator.robot.description
            self._connector.torque_servers = TorqueServers(
                settings.robot,
                description,
                self._controllers.outputs,
                is_simulator=settings.is_simulator,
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
            is_fresh = self._pacer.wait()
            began = time.monotonic()
            self._forget_modes_after_stall(began)
            if is_fresh:
                self._heard_at = began
            if self._is_due(is_fresh):
                self._estimate_and_publish(began)
            if began - self._chores_at >= STATUS_PERIOD:
                self._chores(began)
        except Exception as error:
            self._cycle_failed(error)
        if self._is_idle:
            self._times.pause()
        self._mailbox.run_pending(IDLE_POLL if self._may_rest else 0.0)

    def _forget_modes_after_stall(self, now: float) -> None:
        """A hand-over on the modes from before it could switch on an idled joint."""
        if now - self._cycled_at > OLD_BACKLOG:
            self._assembler.modes.clear()
        self._cycled_at = now

    @property
    def _is_idle(self) -> bool:
        return time.monotonic() - self._heard_at > IDLE_AFTER

    @property
    def _may_rest(self) -> bool:
        """A paused simulator is idle too, but its parts are still armed."""
        return self._is_idle and not self._controllers.streaming

    def _is_due(self, is_fresh: bool) -> bool:
        """With no new input, a cycle runs only to notice the silence."""
        latest = self._estimator.latest
        if self._connector.meeting_robot or self._lack_of_time():
            return False
        if latest is None or is_fresh:
            return True
        elapsed = self._pacer.now - latest.time
        return elapsed >= IDLE_STEP if self._may_rest else elapsed > 0

    def _cycle_failed(self, error: Exception) -> None:
        now = time.monotonic()
        if now - self._failure_logged_at > FAILURE_LOG_PERIOD:
            self._failure_logged_at = now
            log.error("a cycle failed", exc_info=error)
        self._failing_since = min(self._failing_since, now)
        if now - self._failing_since > FAILING_FOR:
            self._failure = f"every cycle fails: {error!r}"
            self._feed(self._interlock.stop_all(self._pacer.now))

    def _feed(self, feedback: Feedback) -> None:
        """Send the controllers their torques, unless a stall may have aged them.

        After a stall the joints stay as the guardian left them, and the feedback goes
        on with the next cycle, as far as the interlock allows.
        """
        guardian = self._guardian
        if guardian is not None and guardian.has_overslept():
            self._controllers.expire()
            return
        self._controllers.publish(feedback)
        if guardian is not None:
            guardian.beat()

    def _estimate_and_publish(self, began: float) -> None:
        sample = self._assembler.sample(self._pacer.now)
        estimate = self._estimator.step(sample)
        feedback = self._interlock.step(estimate)
        estimated = time.monotonic()
        self._feed(feedback)
        published = time.monotonic()
        self._failing_since = math.inf
        self._failure = ""

        self._publisher.publish(estimate)
        # Under a wrong gravity, the compensation would push the wrong way.
        knows_gravity = self._estimator.monitor.knows_gravity
        if self._compensator is not None and knows_gravity:
            self._compensator.update(estimate, self._connector.own_boards)
        self._commands.identification.observe(estimate)
        if self._recorder is not None:
            self._recorder.observe(sample, feedback)

        arrivals = [
            feed.arrived
            for feed in self._pacer.feeds
            if began - feed.arrived < IDLE_AFTER and not feed.spec.is_skin
        ]
        oldest = min(arrivals, default=began)
        self._times.add(began, estimated, published, time.monotonic(), oldest)

    def _chores(self, now: float) -> None:
        self._chores_at = now
        self._guard_fed_parts()
        journal = self._estimator.journal
        for note in self._notes():
            if note and note not in journal.notes:
                journal.note(note)
        state, reason = self._state_now()
        # Each fault and each stop has its own line already.
        is_news = {state, self._logged_state} != {"running", "degraded"}
        if state != self._logged_state and is_news:
            log.info("%s", f"{state}: {reason}" if reason else state)
            self._logged_state = state
        if self._status_port.readers():
            self._status_port.send(self._status(), self._clock.wall())
        self._garbage.collect()

    def _notes(self) -> list[str | None]:
        """What has been found out about the robot, beyond its sensors' health."""
        connector = self._connector
        servers = connector.torque_servers
        return [
            connector.version_clash,
            connector.mixed_versions,
            servers.note if servers else None,
            *self._moments.notes(self._estimator.latest),
        ]

    def _guard_fed_parts(self) -> None:
        servers = self._connector.torque_servers
        if servers is not None and self._settings.ports.hand_over:
            self._controllers.guard(servers.fed, self._connector.boards)
            self._handed_over = self._controllers.boards
        if self._guardian is not None:
            ours = self._connector.own_boards
            self._guardian.brief(
                {part: own for part, own in self._compensated.items() if part in ours},
                self._connector.version_of,
                servers.addresses if servers else None,
            )
            self._guardian.take_reports(self._connector.boards)

    def _state_now(self) -> tuple[str, str]:
        state, reason = state_of(self._estimator, self._interlock.latest)
        if self._failure:
            state = "degraded"
            reason = self._failure
        elif lack := self._lack_of_time():
            state = "waiting"
            reason = lack
        elif self._connector.version_clash:
            reason = self._connector.version_clash
        elif not reason and self._clock.is_simulated and self._is_idle:
            reason = "the simulator's clock is paused"

        warnings = self._warnings()
        if warnings:
            state = "degraded" if state == "running" else state
            reason = "; ".join(filter(None, [*warnings, reason]))
        return state, reason

    def _lack_of_time(self) -> str:
        """Why a simulator's time is not known, so that no cycle can run; else empty."""
        clock = self._clock
        if clock.is_missing:
            return clock.missing_text
        if clock.follows_stamps and not any(f.is_connected for f in self._pacer.feeds):
            return "the simulator has gone"
        return "the simulator has not started to run" if clock.is_before_start else ""

    def _warnings(self) -> list[str]:
        failed = [
            part
            for part, board in self._handed_over.items()
            if board.hand_over_state is HandOverState.FAILED
        ]
        servers = self._connector.torque_servers
        warnings = [
            _not_handed_over(failed) if failed else "",
            servers.warning if servers else "",
            self._guardian.warning if self._guardian else "",
        ]
        return [warning for warning in warnings if warning]

    def _status(self) -> Items:
        estimator = self._estimator
        state = self._state_now()
        is_silent = self._failure or state[0] == "waiting"
        parts = part_items(estimator, self._interlock.latest)
        if is_silent:  # the interlock's last word may be from before that
            parts = [
                [row[0], "silent", state[1], ""] if row[1] == "fed" else row
                for row in parts
            ]
        hand_overs = [
            [part, board.hand_over_state.value, board.hand_over_problem]
            for part, board in self._handed_over.items()
        ]
        guardian = self._guardian
        record = self._recorder.newest if self._recorder else None
        return [
            *status_items(
                estimator, state, self._pacer.now, self._assembler.held_joints
            ),
            ["streaming", *([] if is_silent else self._controllers.streaming)],
            ["parts", *parts],
            ["stops", *stop_items(self._interlock.history, self._pacer.now)],
            ["outages", *outage_items(self._interlock.latest)],
            ["hand_over", *hand_overs],
            ["guardian", *(guardian.status_items() if guardian else NO_GUARDIAN)],
            ["streams", *self._connector.streams()],
            ["last_stop", str(record or "")],
            ["timing", *self._times.items()],
        ]

    def _leave_robot_safe(self) -> None:
        """Torques keep flowing until the boards have done their part."""
        self._guard_fed_parts()
        self._controllers.hand_over_all()
        boards = self._connector.own_boards.values()
        if self._compensator is not None:
            self._compensator = None
            for board in boards:
                board.release()
        deadline = time.monotonic() + BOARDS_DEADLINE
        while time.monotonic() < deadline:
            if all(board.idle.is_set() for board in boards) and not self.unsafe_parts:
                break
            self._cycle()
        # With a part left unsafe, the guardian goes on trying for a moment after us.
        if self._guardian is not None and not self.unsafe_parts:
            self._guardian.dismiss()


def _not_handed_over(parts: list[str]) -> str:
    return (
        f"the hand-over of {', '.join(parts)} failed: joints may still be in torque "
        "mode, or compliant, with no feedback"
    )


def run(settings: Settings, stop: threading.Event) -> None:
    """Run until `stop` is set, and end the process within two seconds of that."""
    node = Node(settings, stop)

    def end_process_if_stuck() -> None:
        stop.wait()
        # This one needs no interpreter lock, which a call into YARP may keep.
        faulthandler.dump_traceback_later(EXIT_DEADLINE + 0.2, exit=True, file=2)
        time.sleep(EXIT_DEADLINE)
        os._exit(1 if node.unsafe_parts else 0)

    threading.Thread(
        target=end_process_if_stuck, name="exit deadline", daemon=True
    ).start()
    with unblockable_log() as log_descriptor:
        node.run(log_descriptor)
