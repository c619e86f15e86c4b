"""A node in a process of its own, and a simulated robot in this one, on real ports.

The node runs on the simulator's clock, and the test advances that clock, so nothing
depends on the computer's speed. Deadlines here only keep a broken node from hanging the
tests.
"""

import os
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np

from tests.simulation import simulated
from wbd_node.node.publisher import READER_POLL
from wbd_node.sim.server import SimulatorPorts
from wbd_node.transport import network
from wbd_node.transport.bindings import yarp
from wbd_node.transport.ports import Input, PortSet
from wbd_node.transport.private_network import child_process
from wbd_node.wire.bottle import fields, parse_bottle

NODE = "/wholeBodyDynamics"
PROGRAM = (sys.executable, "-m", "wbd_node")


def wait_until(condition, seconds=60, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(pause)
    return result


def forget_dead_ports():
    """Those of a robot that an earlier test killed would tell of its version."""
    for name in network.names_under("/icub"):
        yarp.Network.unregisterName(name)


class Reader:
    def __init__(self, ports, source, carrier="fast_tcp"):
        self.port = ports.add(Input(f"/test/reader{len(ports.ports)}:i"))
        self._messages = []
        self.port.handle.setStrict()
        wait_until(
            lambda: (
                network.is_registered(source)
                and network.connect(source, self.port.name, carrier)
            )
        )

    @property
    def messages(self):
        """Every (stamp, items) so far."""
        while (items := self.port.read()) is not None:
            self._messages.append((self.port.stamp(), items))
        return self._messages

    @property
    def stamp(self):
        return round(self._messages[-1][0], 2) if self.messages else None

    def between(self, start, end=np.inf):
        return {
            round(stamp, 2): items
            for stamp, items in self.messages
            if start - 1e-6 <= stamp < end - 1e-6
        }


class Lab(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.name = NODE
        self.now = 0.0
        self.truths = {}
        self.ports = self.enter_context(PortSet())
        self.robot_ports = self.enter_context(PortSet())
        self._pace = None
        self._in_step = False
        self._torque_readers = []
        self._new_torque_readers = []  # which the next tick in step waits for too
        self._readers_seen_at = 0.0

    def spawn(self, *command, log="process.log", **environment):
        file = self.enter_context((self.folder / log).open("ab"))
        options = {
            "stdout": file,
            "stderr": subprocess.STDOUT,
            "env": os.environ | environment,
            "cwd": self.folder,
        }
        return self.enter_context(
            child_process([str(word) for word in command], **options)
        )

    def start_node(self, *options, name=NODE, **environment):
        self.node = self.spawn(
            *PROGRAM,
            "run",
            *options,
            log="node.log",
            **{"YARP_CLOCK": "/clock"} | environment,
        )
        self.use_node(name)
        return self.node

    def use_node(self, name):
        wait_until(
            lambda: self.node.poll() is not None or network.is_alive(f"{name}/rpc:i")
        )
        assert self.node.poll() is None, self.log
        self.name = name
        self._pace = self.reader(f"{name}/jointTorques:o")

    def start_robot(
        self, scenario="still", generation="current", clock=True, **options
    ):
        self.robot = simulated(scenario, generation, **options)
        self.robot.started = False
        self._in_step = False
        self.simulator = SimulatorPorts(self.robot, self.robot_ports, clock=clock)

    def settle(self):
        """Run the still robot until the node has connected every port and found its
        offsets.
        """
        wait_until(
            lambda: (
                self.run(0.05)
                and all(port.readers() for port in self.simulator.outputs.values())
            )
        )
        wait_until(
            lambda: self.run(0.1) and self.status()["state"] == ["running"], pause=0
        )
        self.robot.started = True

    def run_until_fed(self):
        wait_until(
            lambda: self.run(0.1) and len(self.status()["streaming"]) == 6, pause=0
        )

    def feed_in_step(self):
        """The robot waits for each torque, so that a busy computer faults no joint."""
        for part in self.simulator.torque_inputs:
            self.reader(f"{part}/Torques:o")

    def skip_the_still_seconds(self):
        self.robot.started = True
        self.robot.script_ticks = 300

    def begin(self, *options, scenario="still", generation="current", **robot):
        self.start_robot(scenario, generation, **robot)
        self.start_node(*options)
        self.settle()

    def run(self, seconds, tamper=None):
        """Advance the robot, giving the node time for each tick.

        Returns the robot's time.
        """
        time.sleep(max(0.0, self._readers_seen_at - time.monotonic()))
        for _ in range(round(100 * seconds)):
            tick = self.simulator.tick()
            keeping_up = [r for r in self._torque_readers if r.stamp == self.now]
            if self._in_step:
                keeping_up += self._new_torque_readers
                self._new_torque_readers = []
            self.now = round(tick.truth.time, 2)
            paced_at = self._pace and self._pace.stamp
            self.truths[self.now] = tick.truth
            if tamper is not None:
                tamper(tick.messages)
            self._tick = tick
            self.simulator.publish(tick)
            self.simulator.await_sending()
            self._await_tick([self._pace], 2.0 if self._in_step else 0.008)
            self._in_step = self._pace is not None and self._pace.stamp != paced_at
            self._await_tick(keeping_up, 0.3)
        return self.now

    def repeat(self, times):
        """Send the last tick again, a hundred times a second, as a slow Gazebo does."""
        for _ in range(times):
            self.simulator.publish(self._tick)
            self.simulator.await_sending()
            time.sleep(0.01)

    def _await_tick(self, readers, seconds):
        deadline = time.monotonic() + seconds
        while (
            not all(reader and reader.stamp == self.now for reader in readers)
            and time.monotonic() < deadline
        ):
            time.sleep(0.0005)

    def fault(self, words):
        """As in `lab.fault("l_arm_ft spike 300")` or `lab.fault("clear")`."""
        reply = self.ask(f"fault {words}", f"{self.robot.messages.prefix}/sim/rpc")
        assert reply == ["ok"], reply

    def joint(self, name):
        return self.robot.body.joint_names.index(name)

    def modes(self, name):
        """A simulated joint's control mode and interaction mode."""
        drives = self.robot.drives
        joint = self.joint(name)
        return drives.control_mode(joint), drives.interaction_mode(joint)

    def stop_pacing(self):
        self._pace = None
        self._in_step = False

    def reader(self, source, carrier="fast_tcp"):
        reader = Reader(
            self.ports,
            source if source.startswith("/") else f"{self.name}/{source}",
            carrier,
        )
        if source.lower().rpartition("/")[2] == "torques:o":
            self._torque_readers.append(reader)
            self._new_torque_readers.append(reader)
        # The node looks for new readers by the wall clock, which the robot can outrun.
        self._readers_seen_at = time.monotonic() + READER_POLL
        return reader

    def ask(self, text, port="rpc"):
        return network.ask(
            port if port.startswith("/") else f"{self.name}/{port}",
            parse_bottle(text),
            timeout=20,
        )

    def status(self):
        return fields(self.ask("status"))

    def torque_error(self, messages, joints):
        """The typical error of messages whose last items are these joints' torques."""
        errors = [
            np.subtract(
                items[-len(joints) :], [self.truths[time].torques[j] for j in joints]
            )
            for time, items in messages.items()
        ]
        assert len(errors) >= 10
        return float(np.median(np.sqrt(np.square(errors).mean(axis=1))))

    @property
    def log(self):
        return (self.folder / "node.log").read_text()
