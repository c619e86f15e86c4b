"""The simulated iCub on the real robot's ports, in real time."""

import json
import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from wbd_node.errors import WbdError
from wbd_node.messages.outputs import TORQUE_CODES
from wbd_node.model.description import canonical_sensor_name
from wbd_node.sim import gazebo
from wbd_node.sim.boards import SimulatedBoard, asks_for_names, metadata_reply
from wbd_node.sim.commands import answer_command
from wbd_node.sim.robot import PERIOD, SimulatedIcub, Tick
from wbd_node.transport import network
from wbd_node.transport.ports import Input, Output, PortSet, RpcServer
from wbd_node.wire.bottle import Items

PATIENCE = 1.0  # s for which simulated time waits for an answer
POLL = 0.0005  # s
# s after which a lost request gets an empty reply; the node has given up by then
LOST_REPLY_DELAY = 0.35
CLOCK_PORT = "/clock"
ARMING_PATIENCE = 10.0  # s of stillness that are added for a node that is not ready

log = logging.getLogger("wbd_node")

Answer = Callable[[Items], Items]


class SimulatorPorts:
    """The robot's own ports, and three under `sim/`.

    `truth:o` has the true torques, `rpc` takes pushes and faults, and `volts:i` drives
    joints in torque mode.

    Attributes:
        lock: Held while the robot ticks. Other threads change it only with this.
        torque_inputs: Each part's `joint_vsens` port.
        outputs: The robot's streams, by name.
        lost_requests: How many RPC requests a fault has swallowed.
    """

    def __init__(
        self, robot: SimulatedIcub, ports: PortSet, *, clock: bool = False
    ) -> None:
        self.robot = robot
        self._ports = ports
        prefix = robot.messages.prefix
        self.lock = threading.Lock()
        self._serve_boards()
        self.torque_inputs = {
            part: ports.add(Input(f"{prefix}/joint_vsens/{part}:i"))
            for part in TORQUE_CODES
            if robot.body.description.body.has_torque_servers
            and not robot.messages.is_gazebo
        }
        self._volts = ports.add(Input(f"{prefix}/sim/volts:i"))
        self._truth = ports.add(Output(f"{prefix}/sim/truth:o"))
        self._clock = ports.add(Output(CLOCK_PORT)) if clock else None
        self.lost_requests = 0
        self._stamp = 0.0
        self._is_fed = False
        # the stamp of the torso's newest torques, if any came since the last wait
        self._answered: float | None = None
        self._torque_stamp = 0.0
        self.outputs: dict[str, Output] = {}
        was_started = robot.started
        robot.started = False
        for _ in range(2):  # the skin speaks on every other tick
            for name in robot.tick().messages:
                self._output(name)
        robot.started = was_started
        self._serve(f"{prefix}/sim/rpc", partial(answer_command, robot))

    @property
    def is_heard(self) -> bool:
        """Whether every F/T port has a reader."""
        ports = map(self._output, self.robot.messages.ft_ports)
        return all(port.readers() for port in ports)

    @property
    def awaits_first_torques(self) -> bool:
        """Whether a node is connected to feed the robot, but has not begun to."""
        port = self.torque_inputs.get("torso")
        is_connected = port is not None and port.handle.getInputCount()
        return bool(is_connected) and not self._torque_stamp

    def await_controller(self) -> None:
        """On simulated time, wait for a controller that a busy computer holds up."""
        deadline = time.monotonic() + PATIENCE
        volts = self._volts.handle
        while (
            self.robot.drives.in_torque_mode.any()
            and volts.getInputCount()
            and not volts.getPendingReads()
            and time.monotonic() < deadline
        ):
            time.sleep(POLL)

    def await_estimator(self) -> None:
        """Likewise for the torques of the last tick, as long as they keep coming."""
        port = self.torque_inputs.get("torso")
        if port is None:
            return
        deadline = time.monotonic() + PATIENCE
        was_fed = self._is_fed
        while self._answered is None or self._answered < self._stamp - PERIOD / 2:
            is_expected = was_fed and port.handle.getInputCount()
            if not is_expected or time.monotonic() > deadline:
                break
            time.sleep(POLL)
            self._take_torques("torso")
        self._is_fed = self._answered is not None
        self._answered = None

    def tick(self) -> Tick:
        """Take the torques and voltages that have come, and advance the robot.

        A voltage message lists `(joint volts)` pairs.
        """
        for part in self.torque_inputs:
            self._take_torques(part)
        drives = self.robot.drives
        names = self.robot.body.joint_names
        with self.lock:
            for pair in self._volts.read() or ():
                match pair:
                    case [str(joint), float(volts)] if joint in names:
                        if math.isfinite(volts):
                            drives.volts[names.index(joint)] = volts
                            drives.driven_by_volts[names.index(joint)] = True
            return self.robot.tick()

    def publish(self, tick: Tick) -> None:
        """Send a tick's messages, with the clock and the truth."""
        stamp = tick.truth.time
        self._stamp = stamp
        if self._clock is not None:
            self._clock.send(list(divmod(round(stamp * 1e9), 10**9)), None)
        # The skin goes first, so that the cycle that these readings start already knows
        # of it.
        for name in sorted(tick.messages, key=lambda name: "skin" not in name):
            self._output(name).send(tick.messages[name], self._envelope(tick, name))
        if self._truth.readers():
            self._truth.send([json.dumps(vars(tick.truth))], stamp)

    def await_sending(self) -> None:
        """Wait until the last tick has left: a port that is sending drops the next."""
        deadline = time.monotonic() + PATIENCE
        ports = [*self.outputs.values(), *([self._clock] if self._clock else [])]
        while time.monotonic() < deadline and any(
            port.handle.isWriting() for port in ports
        ):
            time.sleep(POLL)

    def _envelope(self, tick: Tick, port: str) -> float:
        stamp = tick.stamp_of(port)
        if not self.robot.messages.is_gazebo:
            return stamp
        return gazebo.envelope(port, stamp, has_clock=self._clock is not None)

    def _output(self, name: str) -> Output:
        """A port that was silent from the start is opened when it is first needed."""
        if name not in self.outputs:
            self.outputs[name] = self._ports.add(Output(name))
        return self.outputs[name]

    def _take_torques(self, part: str) -> None:
        port = self.torque_inputs[part]
        message = port.read()
        if message is None:
            return
        with self.lock:
            self.robot.torque_servers[part].receive(message)
        if part == "torso":
            stamp = port.stamp() or math.inf
            # Torques repeated during a hand-over keep their stamp, but are an answer.
            self._answered = math.inf if stamp == self._torque_stamp else stamp
            self._torque_stamp = stamp

    def _serve_boards(self) -> None:
        robot = self.robot
        prefix = robot.messages.prefix
        unlocked_sleep = threading.Condition(self.lock).wait
        for part in robot.messages.boards:
            board = SimulatedBoard(robot, part, unlocked_sleep)
            if robot.messages.generation == "yarp4":
                self._serve(f"{prefix}/{part}/nws/rpc:i", board.answer_thrift, [part])
            else:
                self._serve(f"{prefix}/{part}/rpc:i", board.answer, [part])
        for port, sensors in robot.messages.ft_ports.items():
            if port.endswith("measures:o"):
                names = [robot.body.sensor_names[sensor] for sensor in sensors]
                self._serve(
                    port.replace("measures:o", "rpc:o"),
                    partial(metadata_reply, names),
                    list(map(canonical_sensor_name, names)),
                )

    def _serve(self, name: str, answer: Answer, sources: Sequence[str] = ()) -> None:
        """Open an RPC port, which the faults of `sources` make slow or deaf."""

        def reply(request: Items) -> Items:
            with self.lock:
                delay = self._rpc_delay(sources, request)
                if not delay:
                    return answer(request)
            if math.isinf(delay):
                time.sleep(LOST_REPLY_DELAY)
                self.lost_requests += 1
                return []
            time.sleep(delay)
            with self.lock:
                return answer(request)

        self._ports.add(RpcServer(name, reply, pause=0.0))

    def _rpc_delay(self, sources: Sequence[str], request: Items) -> float:
        for_names = asks_for_names(request)
        for source in sources:
            delay = self.robot.faults.rpc_delay(
                source, self.robot.elapsed, for_names=for_names
            )
            if delay:
                return delay
        return 0.0


def follow_wall_clock(robot: SimulatedIcub, wall_time: float) -> None:
    """Shift the stamps by whole periods, if the next is not about `wall_time`, in s.

    A stall loses time that the physics never makes up. Stamps go back only when the
    computer's clock was set back.
    """
    lag = wall_time - (robot.epoch + robot.elapsed)
    if not -2 * PERIOD <= lag <= PERIOD:
        robot.epoch += PERIOD * round(lag / PERIOD)


def serve(
    robot: SimulatedIcub,
    stop: threading.Event,
    seconds: float | None,
    *,
    clock: bool = False,
    real_time_factor: float = 1.0,
) -> None:
    """Put the robot on its ports, until `stop` or for `seconds` of its scenario.

    It stands still until all its F/T ports are read; then the scenario runs, and
    repeats. With `clock`, its time is published on `CLOCK_PORT`. Only Gazebo's
    layout follows `real_time_factor`.
    """
    network.start()
    if not network.name_server_is_up():
        log.warning(
            "waiting for the YARP name server (%s)", network.describe_name_server()
        )
    if not network.wait_for_name_server(stop):
        return
    prefix = robot.messages.prefix
    if any(
        network.is_alive(f"{prefix}/torso/{port}") for port in ("state:o", "stateExt:o")
    ):
        raise WbdError(
            f"a robot named {prefix} is running already; give the simulator "
            "another --robot"
        )
    with PortSet() as ports:
        server = SimulatorPorts(robot, ports, clock=clock)
        log.info("simulating %s: %s", prefix, robot.scenario.description)
        threading.Thread(
            target=_stay_registered, args=(ports, stop), daemon=True
        ).start()
        if robot.messages.is_gazebo:
            run_like_gazebo(server, stop, seconds, real_time_factor, clock=clock)
        else:
            run_in_real_time(server, stop, seconds, clock=clock)
        stop.set()


def run_in_real_time(
    server: SimulatorPorts,
    stop: threading.Event,
    seconds: float | None = None,
    *,
    clock: bool = False,
) -> None:
    """Tick until `stop`, or for `seconds` of the scenario.

    With `clock`, time waits for a node or a controller that is held up.
    """
    robot = server.robot
    was_heard = False
    held = 0.0
    due = time.monotonic()
    while not stop.is_set() and (seconds is None or robot.script_time < seconds):
        was_heard = was_heard or server.is_heard
        is_held = clock and held < ARMING_PATIENCE and _would_move_too_soon(server)
        held += PERIOD * is_held
        robot.started = was_heard and not is_held
        if clock:
            server.await_controller()
        else:
            until_sent = max(0.0, due + PERIOD - time.monotonic())
            follow_wall_clock(robot, time.time() + until_sent)
        tick = server.tick()
        if clock:
            server.await_estimator()
        due = max(due + PERIOD, time.monotonic() - PERIOD / 2)
        time.sleep(max(0.0, due - time.monotonic()))
        server.publish(tick)
        # leave the processor to the readers before working out the next tick
        time.sleep(PERIOD / 5)


def run_like_gazebo(
    server: SimulatorPorts,
    stop: threading.Event,
    seconds: float | None,
    real_time_factor: float,
    *,
    clock: bool,
) -> None:
    """Tick until `stop`, or for `seconds` of the scenario. It waits for no reader.

    Without `clock`, the ports go by the computer's time: while the robot is slow or
    paused, they repeat their last messages.
    """
    robot = server.robot
    robot.started = False
    newest: dict[str, Items] = {}
    tick = None
    interval = PERIOD / max(real_time_factor, 1.0)
    owed = 1.0  # ticks
    due = time.monotonic()
    while not stop.is_set() and (seconds is None or robot.script_time < seconds):
        robot.started = robot.started or server.is_heard
        if owed >= 1 and not robot.is_paused:
            owed -= 1
            tick = server.tick()
            newest |= tick.messages
            server.publish(tick)
        elif tick is not None and not clock:
            server.publish(replace(tick, messages=newest))
        if not robot.is_paused:
            owed += min(real_time_factor, 1.0)
        due = max(due + interval, time.monotonic())
        stop.wait(due - time.monotonic())


def _would_move_too_soon(server: SimulatorPorts) -> bool:
    """On a busy computer, the still seconds may not be enough for a node's offsets."""
    robot = server.robot
    seconds_left = robot.scenario.still_seconds - robot.script_time
    return 0 < seconds_left < 10 * PERIOD and server.awaits_first_torques


def _stay_registered(ports: PortSet, stop: threading.Event) -> None:
    while not stop.wait(1.0):
        if network.name_server_is_up():
            ports.register_if_forgotten()
