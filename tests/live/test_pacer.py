"""When a cycle starts, on a clock that the test moves.

The period is long, so that no step here is a race.
"""

import select
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.live.lab import wait_until
from wbd_node.transport import network, pacer
from wbd_node.transport.clock import Clock
from wbd_node.transport.feed import Feed
from wbd_node.transport.ports import Input, Output
from wbd_node.transport.sockets import SocketReader
from wbd_node.wire.inputs import InputPort

PERIOD = 0.25


class Bench:
    """Two ports, `a` and `b`, whose messages hold the number of their step."""

    def __init__(self, ports, path, period=PERIOD):
        self.clock = Clock(ports, "/pacer")
        self.pacer = pacer.Pacer(period, self.clock)
        self.heard = {}
        self.senders = {}
        if self.clock.port is not None:
            self.senders["clock"] = ports.add(Output("/pacer/clock:o"))
            assert network.connect("/pacer/clock:o", self.clock.port.name)
        for name in "ab":
            self.pacer.add(self._feed(ports, name, path))
        for step in (1, 2):
            if self.clock.port is not None:
                self.advance(step)
            self.deliver(step, "a", "b")
            for feed in self.pacer.feeds:
                assert feed.take()
        self.pacer.now = self.clock.now()

    def _feed(self, ports, name, path):
        sender = ports.add(Output(f"/pacer/{name}:o"))
        self.senders[name] = sender
        port = ports.add(Input(f"/pacer/{name}:i", flat=True))

        def read(message, stamp, now):
            self.heard[name] = message[0]

        feed = Feed(InputPort(name, "analog", name), port, read, self.clock)
        if path == "socket":
            feed.read_from(SocketReader(network.locate(sender.name), port.name, 20))
            ports.on_close(feed.stream.close)
        else:
            assert network.connect(sender.name, port.name)
        wait_until(sender.readers)
        return feed

    def send(self, step, name):
        wait_until(lambda: not self.senders[name].handle.isWriting(), pause=0.001)
        moment = list(divmod(round(step * PERIOD * 1e9), 10**9))
        self.senders[name].send(moment if name == "clock" else [float(step)], None)

    def advance(self, step):
        self.send(step, "clock")
        wait_until(
            lambda: self.clock.now() == pytest.approx(step * PERIOD), pause=0.002
        )

    def deliver(self, step, *names):
        """Send, and return when the messages can be taken."""
        for name in names:
            self.send(step, name)
            feed = self.pacer.feeds["ab".index(name)]
            if feed.stream is None:
                wait_until(feed.port.handle.getPendingReads, pause=0.002)
            else:
                assert select.select([feed.stream], [], [], 60)[0]

    def cycle(self, step, *, late=False):
        """Port b speaks only if it is `late`: after the timer has run out once."""
        self.advance(step)
        self.deliver(step, "a")
        self.pacer._start_timer()
        first_deadline = self.pacer._deadline
        with ThreadPoolExecutor() as pool:
            waiting = pool.submit(self.pacer.wait)
            wait_until(lambda: self.pacer._deadline > first_deadline, pause=0.002)
            if late and not waiting.done():
                self.send(step, "b")
            assert waiting.result(30)
        return self.heard


@pytest.fixture(params=["socket", "bindings"])
def bench(lab, monkeypatch, request):
    monkeypatch.setenv("YARP_CLOCK", "/pacer/clock:o")
    monkeypatch.setattr(pacer, "SLOWEST_SIMULATOR", 20.0)
    return Bench(lab.ports, request.param)


def test_a_slow_simulator_s_step_is_taken_whole(bench):
    assert bench.cycle(3, late=True) == {"a": 3, "b": 3}


def test_a_port_is_given_up_once_the_clock_has_passed_it(bench):
    assert bench.cycle(4) == {"a": 4, "b": 2}


def test_after_a_freeze_the_ports_get_one_more_period(bench):
    assert bench.cycle(12, late=True) == {"a": 12, "b": 12}
    assert bench.cycle(22) == {"a": 22, "b": 12}


def test_a_silent_port_is_given_up_with_no_help_from_another_thread(bench):
    bench.advance(4)
    bench.deliver(4, "a")
    threads = set(threading.enumerate())
    assert bench.pacer.wait()
    assert bench.heard == {"a": 4, "b": 2}
    assert set(threading.enumerate()) <= threads


def test_a_paused_simulator_starts_no_cycle(bench):
    now = bench.pacer.now
    assert not bench.pacer.wait()
    assert bench.pacer.now == now
    assert bench.cycle(3, late=True) == {"a": 3, "b": 3}


def test_the_cycle_moves_to_just_before_the_longest_pause(lab):
    """Port b follows a long pause, and a follows b at once. So a should end a cycle."""
    bench = Bench(lab.ports, "socket", period=60.0)
    for step in range(3, 300):
        bench.deliver(step, "a")
        if bench.pacer._skip_once:
            break
        time.sleep(0.1)
        bench.deliver(step, "b")
        assert bench.pacer.wait()
    assert bench.pacer.wait()
    assert bench.heard == {"a": step, "b": step - 1}
    bench.deliver(step + 1, "b", "a")
    assert bench.pacer.wait()
    assert bench.heard == {"a": step + 1, "b": step + 1}
