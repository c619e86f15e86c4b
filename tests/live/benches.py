"""Parts of the node on real ports, in the tests' own process and with no loop."""

import copy
import itertools

import numpy as np
import pytest

from tests.live.lab import wait_until
from wbd_node import Estimator, load_settings
from wbd_node.messages.assembler import Assembler
from wbd_node.node import controllers
from wbd_node.pipeline.interlock import Feedback
from wbd_node.safety.hand_over import HandOverState
from wbd_node.transport import network
from wbd_node.transport.board import Board
from wbd_node.transport.board_link import REPLY_TIMEOUT
from wbd_node.transport.clock import Clock
from wbd_node.transport.connector import Connector
from wbd_node.transport.pacer import Pacer
from wbd_node.transport.sockets import SocketClient

SERVER = "/icub/joint_vsens/left_arm:i"
TORQUES = [1, 0.5, -1.25, 2.0]
_names = itertools.count()


class Bench:
    """The left arm's client. Its streamed modes change only in `stream`."""

    def __init__(self, lab, generation, prefix="/icub"):
        lab.start_robot(generation=generation)
        self.lab = lab
        self.drives = lab.robot.drives
        self.estimator = Estimator(load_settings())
        assembler = Assembler(self.estimator)
        self.assembler = assembler
        client = SocketClient("/test/board:o", REPLY_TIMEOUT, network.locate)
        lab.callback(client.close)
        self.board = Board("left_arm", prefix, client, assembler)
        lab.callback(self.board.idle.wait, 10)
        lab.callback(self.board.cancel_hand_over)
        self._readers = {
            port.name: assembler.reader(port)
            for options in assembler.choices
            for port in options
            if port.source == "left_arm"
        }

    def stream(self):
        for _ in range(6):
            tick = self.lab.simulator.tick()
            for port in self._readers.keys() & tick.messages.keys():
                time = tick.truth.time
                self._readers[port](tick.messages[port], time, time)
        return True

    def reach(self, state, *, streaming=True):
        def has_reached():
            if streaming:
                self.stream()
            return self.board.hand_over_state is state

        wait_until(has_reached)

    def fail_while_feeding(self, prefix):
        """The controllers' ports, once the arm is disarmed and its board is mute."""
        ports = controllers.ControllerPorts(
            self.estimator.robot, prefix, self.lab.ports
        )
        ports.guard(["left_arm"], {"left_arm": self.board})
        self.stream()
        ports.publish(feedback("left_arm"))
        ports.publish(feedback())
        self.reach(HandOverState.FAILED)
        return ports


def feedback(*fed):
    return Feedback(np.zeros(32), dict.fromkeys(fed, 1.0), {}, ())


class Listener:
    """The node's side of the robot's ports, with no loop."""

    def __init__(self, lab, **changes):
        self.name = f"/listener{next(_names)}"
        estimator = Estimator(load_settings(overrides={"name": self.name, **changes}))
        self.description = estimator.robot.description
        self.assembler = Assembler(estimator)
        clock = Clock(lab.ports, self.name)
        self.pacer = Pacer(0.01, clock)
        self.connector = Connector(
            estimator.settings,
            self.assembler,
            lab.ports,
            clock,
            lambda job: job(),
            self.pacer.add,
        )

    def streams(self):
        return {name: (path, tags) for name, path, tags in self.connector.streams()}

    def await_inputs(self):
        """A source counts a new connection a moment before our port does."""
        feeds = self.connector.feeds.values()
        wait_until(lambda: all(feed.is_connected for feed in feeds))

    def hear(self, stamp, names):
        """The sample, once these ports have given their message with this stamp."""
        feeds = [self.connector.feeds[name] for name in names]

        def has_heard():
            self.pacer.wait()
            return all(feed.stamp == pytest.approx(stamp, abs=1e-6) for feed in feeds)

        wait_until(has_heard, pause=0)
        return copy.deepcopy(self.assembler.sample(stamp))
