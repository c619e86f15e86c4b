"""The simulated iCub on the real robot's ports, in real time."""

import json
import logging
import math
import threading
import time
from collections.abc import Callable
from functools import partial

from wbd_node.errors import WbdError
from wbd_node.sim.boards import SimulatedBoard, metadata_reply
from wbd_node.sim.robot import PERIOD, SimulatedIcub, Tick
from wbd_node.sim.scenarios import Push
from wbd_node.transport import network
from wbd_node.transport.ports import Input, Output, PortSet, RpcServer
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import MANY, OK, Items
from wbd_node.wire.outputs import TORQUE_CODES

MAX_PUSH = 200.0  # N
PATIENCE = 1.0  # s for which simulated time waits for an answer
CLOCK_PORT = "/clock"
_HELP = [
    "push <frame> fx fy fz: hold a force at a frame, in its axes",
    "release: end every such push",
]

log = logging.getLogger("wbd_node")


class SimulatorPorts:
    """Besides the robot's own: `sim/truth:o`, `sim/rpc` for pushes, and `sim/volts:i`
    for joints in torque mode.
    """

    def __init__(
        self, robot: SimulatedIcub, ports: PortSet, *, clock: bool = False
    ) -> None:
        self.robot, self._ports, prefix = robot, ports, robot.messages.prefix
        # RPC threads change the robot only between two ticks
        self.lock = threading.Lock()
        thrift = robot.messages.generation == "yarp4"
        for part in robot.messages.boards:
            board = SimulatedBoard(robot, part)
            self._serve(
                f"{prefix}/{part}/{'nws/' * thrift}rpc:i",
                board.answer_thrift if thrift else board.answer,
            )
        for port, sensors in robot.messages.ft_ports.items():
            if port.endswith("measures:o"):
                names = [robot.body.sensor_names[sensor] for sensor in sensors]
                self._serve(
                    port.replace("measures:o", "rpc:o"), partial(metadata_reply, names)
                )
        self.torque_inputs = {
            part: ports.add(Input(f"{prefix}/joint_vsens/{part}:i"))
            for part in TORQUE_CODES
        }
        self._volts = ports.add(Input(f"{prefix}/sim/volts:i"))
        self._truth = ports.add(Output(f"{prefix}/sim/truth:o"))
        self._clock = ports.add(Output(CLOCK_PORT)) if clock else None
        self._stamp, self._is_fed = 0.0, False
        self.outputs: dict[str, Output] = {}
        was_started, robot.started = robot.started, False
        for _ in range(2):  # the skin speaks on every other tick
            self.outputs |= {
                name: ports.add(Output(name))
                for name in robot.tick().messages
                if name not in self.outputs
            }
        robot.started = was_started
        self._serve(f"{prefix}/sim/rpc", self._command)

    @property
    def is_heard(self) -> bool:
        return all(
            self.outputs[port].readers() for port in self.robot.messages.ft_ports
        )

    def await_controller(self) -> None:
        """On simulated time, the robot can wait for a torque controller that a busy
        computer has held up.
        """
        deadline, volts = time.monotonic() + PATIENCE, self._volts.handle
        while (
            self.robot.drives.in_torque_mode.any()
            and volts.getInputCount()
            and not volts.getPendingReads()
        ):
            if time.monotonic() > deadline:
                return
            time.sleep(0.0005)

    def await_estimator(self) -> None:
        """Likewise for the torques of the last tick, as long as they keep coming."""
        port, deadline = self.torque_inputs["torso"], time.monotonic() + PATIENCE
        was_fed, self._is_fed = self._is_fed, False
        while True:
            if port.read() is not None:
                self._is_fed = True
                if (port.stamp() or math.inf) > self._stamp - PERIOD / 2:
                    return
            if (
                not was_fed
                or not port.handle.getInputCount()
                or time.monotonic() > deadline
            ):
                return
            time.sleep(0.0005)

    def tick(self) -> Tick:
        """A voltage message lists `(joint volts)` pairs."""
        with self.lock:
            for pair in self._volts.read() or ():
                match pair:
                    case [str(joint), float(volts)] if (
                        joint in self.robot.body.joint_names and math.isfinite(volts)
                    ):
                        self.robot.drives.volts[
                            self.robot.body.joint_names.index(joint)
                        ] = volts
            return self.robot.tick()

    def publish(self, tick: Tick) -> None:
        stamp = self._stamp = tick.truth.time
        if self._clock is not None:
            self._clock.send(list(divmod(round(stamp * 1e9), 10**9)), None)
        # The skin goes first, so that the cycle that these readings start already knows
        # of it.
        for name in sorted(tick.messages, key=lambda name: "skin" not in name):
            self.outputs[name].send(tick.messages[name], stamp)
        if self._truth.readers():
            self._truth.send([json.dumps(vars(tick.truth))], stamp)

    def _serve(self, name: str, answer: Callable[[Items], Items]) -> None:
        def locked(request: Items) -> Items:
            with self.lock:
                return answer(request)

        self._ports.add(RpcServer(name, locked, pause=0.0))

    def _command(self, request: Items) -> Items:
        arguments = Arguments(request)
        command = arguments.word("command", ("help", "push", "release"))
        if command == "push":
            frame = arguments.word("a frame")
            self.robot.body.placement(frame)
            x, y, z = arguments.numbers("a force", 3)
            if math.hypot(x, y, z) > MAX_PUSH:
                raise WbdError(f"a push may be at most {MAX_PUSH:g} N")
            self.robot.extra_pushes[frame] = Push(frame, -math.inf, math.inf, (x, y, z))
        elif command == "release":
            self.robot.extra_pushes.clear()
        return [MANY, _HELP] if command == "help" else [OK]


def serve(
    robot: SimulatedIcub,
    stop: threading.Event,
    seconds: float | None,
    *,
    clock: bool = False,
) -> None:
    """The robot stands still until all its F/T ports are read; then its scenario runs,
    and repeats.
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
        robot.started, due = False, time.monotonic()
        while not stop.is_set() and (seconds is None or robot.script_time < seconds):
            robot.started = robot.started or server.is_heard
            if clock:
                server.await_controller()
            tick = server.tick()
            if clock:
                server.await_estimator()
            due = max(due + PERIOD, time.monotonic() - PERIOD / 2)
            time.sleep(max(0.0, due - time.monotonic()))
            server.publish(tick)
            # leave the processor to the readers before working out the next tick
            time.sleep(PERIOD / 5)
        stop.set()


def _stay_registered(ports: PortSet, stop: threading.Event) -> None:
    while not stop.wait(1.0):
        if network.name_server_is_up():
            ports.register_if_forgotten()
