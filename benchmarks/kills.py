"""Kill a node whose torques the simulated robot depends on, and count hardware faults.

The simulator runs in real time and waits for nobody. Every joint of the arms, legs and
torso that the boards feed is in torque mode or compliant, with gravity compensation.
The whole left leg is in torque mode, which takes a board longest to leave.
"""

import multiprocessing
import os
import random
import signal
import sys
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from benchmarks.measure import spread
from benchmarks.rig import join_network
from wbd_node.safety.hand_over import HAND_OVER_WAIT
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS
from wbd_node.sim.server import SimulatorPorts, run_in_real_time
from wbd_node.transport import network
from wbd_node.transport.ports import PortSet
from wbd_node.wire.board_rpc import FORCE_IDLE, POSITION, TORQUE
from wbd_node.wire.bottle import fields

WATCHDOG = 0.2  # simulated s after the last torque, by which a joint has faulted
PATIENCE = 60.0  # s
STOPS_PER_KILL = 0.2
UNGUARDED_KILLS = 3
SETTINGS = (
    "offsets.at_startup=zero",
    "safety.check_offsets=false",
    "safety.keep_stops=0",
    "gravity_compensation.enabled=true",
)


@dataclass
class Trial:
    """What one signal led to. `took` is until all joints were stiff, s, if ever."""

    faulted: bool
    starved: int  # joints that ran on zeroed feedback
    offsets_left: bool
    took: float | None


def wait_until(condition, pause=0.02):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("a node has not become ready")
        time.sleep(pause)


def run_node(name, settings, gate):
    """The real program, but for a wait before it looks for the robot."""
    from wbd_node.__main__ import main
    from wbd_node.transport.connector import Connector

    start = Connector.start

    def start_when_told(connector):
        gate.recv()
        start(connector)

    Connector.start = start_when_told
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    options = [word for setting in settings for word in ("--set", setting)]
    sys.argv = ["wbd-node", "run", "--autoconnect", "--name", name, *options]
    main()


class StandbyNode:
    """A node that starts while the one before it is at work, to save time.

    It is forked from a process that has done the imports.
    """

    def __init__(self, name, settings):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["wbd_node.cli.app", "wbd_node.node.daemon"])
        self.rpc = f"{name}/rpc"
        gate, self._gate = context.Pipe(duplex=False)
        arguments = name, [*SETTINGS, *settings], gate
        self.process = context.Process(target=run_node, args=arguments)
        self.process.start()

    def meet_the_robot(self):
        wait_until(lambda: network.is_alive(f"{self.rpc}:i"))
        self._gate.send(None)

    def close(self):
        self.process.kill()
        self.process.join()


def fresh_nodes(count, *settings):
    """Yields each node in turn, and ends it afterwards."""
    with ExitStack() as cleanup:

        def standby(index):
            node = StandbyNode(f"/node{index % 2}", settings)
            return cleanup.enter_context(closing(node))

        following = standby(0)
        for index in range(1, count + 1):
            node = following
            node.meet_the_robot()
            following = standby(index) if index < count else None
            yield node
            node.close()


class Bench:
    """The robot, on its ports."""

    def __init__(self, ports):
        self.robot = SimulatedIcub(SCENARIOS["still"], generation="current")
        self.robot.sensors.offsets[:] = 0.0  # the node is told that there are none
        self.server = SimulatorPorts(self.robot, ports)
        self._drives = self.robot.drives
        self._first_angles = self.robot.body.positions.copy()
        self._slowest = self.robot.messages.boards["left_leg"]
        self._chance = random.Random(0)
        self._joints = [
            joint
            for part in self.server.torque_inputs
            for joint in self.robot.messages.boards[part]
            if "wrist_pitch" not in self.robot.body.joint_names[joint]
            and "wrist_yaw" not in self.robot.body.joint_names[joint]
        ]

    def trial(self, node, number):
        """Send a signal at a random moment of the cycle, with the loops closed."""
        wait_until(lambda: self._close_loops(node))
        servers = self.robot.torque_servers.values()
        for server in servers:
            server.starved.clear()
        began = time.monotonic()
        end = self.robot.elapsed + HAND_OVER_WAIT + WATCHDOG + 0.1
        os.kill(node.process.pid, number)
        took = None
        while self.robot.elapsed < end:
            if took is None and not self._drives.uses_feedback.any():
                took = time.monotonic() - began
            time.sleep(0.001)
        faulted = bool(self._drives.in_hardware_fault.any())
        offsets_left = bool(self._drives.impedance_offsets.any())
        starved = sum(len(server.starved) for server in servers)
        self._reset()
        return Trial(faulted, starved, offsets_left, None if faulted else took)

    def _close_loops(self, node):
        """False if the node is not ready, or has handed a part over by itself."""
        if not self._is_ready(node):
            return False
        with self.server.lock:
            for joint in self._joints:
                if joint in self._slowest or joint % 2:
                    self._drives.set_control_mode(joint, TORQUE)
                else:
                    self._drives.set_compliant(joint, True)
        time.sleep(self._chance.uniform(0.15, 0.2))
        if self._drives.uses_feedback[self._joints].all():
            return bool(self._drives.impedance_offsets.any())
        self._reset()
        return False

    def _is_ready(self, node):
        status = fields(network.ask(node.rpc, ["status"]) or [])
        parts = set(self.server.torque_inputs)
        guarded = {row[0] for row in status.get("hand_over", ())}
        if not parts <= guarded.intersection(status.get("streaming", ())):
            return False
        guardian = fields(status["guardian"])
        return guardian["state"] == ["off"] or parts <= set(guardian["boards"])

    def _reset(self):
        with self.server.lock:
            for joint in np.flatnonzero(self._drives.in_hardware_fault):
                self._drives.set_control_mode(joint, FORCE_IDLE)
            for joint in self._joints:
                self._drives.set_control_mode(joint, POSITION)
                self._drives.set_compliant(joint, False)
                # Each trial lets the limbs sag, and in the end beyond their limits.
                self._drives.hold_at(joint, self._first_angles[joint])
            self._drives.impedance_offsets[:] = 0.0


def kills(bench, count, *settings):
    with closing(fresh_nodes(count, *settings)) as nodes:
        return [bench.trial(node, signal.SIGKILL) for node in nodes]


def stops(bench, count):
    trials = []
    with closing(StandbyNode("/node0", ())) as node:
        node.meet_the_robot()
        for _ in range(count):
            trials.append(bench.trial(node, signal.SIGSTOP))
            os.kill(node.process.pid, signal.SIGCONT)
            time.sleep(0.2)
    return trials


def report(title, trials):
    faulted = sum(trial.faulted for trial in trials)
    starved = sum(trial.starved > 0 for trial in trials)
    left = sum(trial.offsets_left for trial in trials)
    print(
        f"{title}: {faulted} of {len(trials)} end with a joint in hardware fault, "
        f"{left} with an impedance offset; in {starved}, one ran on zeroed feedback"
    )
    if times := [trial.took for trial in trials if trial.took is not None]:
        print(f"  from the signal until every joint is stiff: {spread(times)}")


def main(count=100):
    join_network()
    sys.setswitchinterval(2e-4)  # the boards answer while the physics runs
    stop = threading.Event()
    with PortSet() as ports:
        bench = Bench(ports)
        simulator = threading.Thread(target=run_in_real_time, args=(bench.server, stop))
        began = time.monotonic()
        simulator.start()
        try:
            report("SIGKILL", kills(bench, count))
            report("SIGSTOP", stops(bench, max(1, round(STOPS_PER_KILL * count))))
            # Last, since the joints that fault let the limbs fall.
            unguarded = kills(
                bench, min(count, UNGUARDED_KILLS), "ports.guardian=false"
            )
            report("SIGKILL with no guardian", unguarded)
        finally:
            stop.set()
            simulator.join()
    seconds = time.monotonic() - began
    print(
        f"{seconds:.0f} s, with the simulator at "
        f"{100 * bench.robot.elapsed / seconds:.0f} % of real time"
    )
