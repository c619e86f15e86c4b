"""When a cycle starts, on a clock that the test moves.

The period is long, so that no step here is a race.
"""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.live.lab import wait_until
from wbd_node.node import pacer
from wbd_node.transport import network
from wbd_node.transport.clock import Clock
from wbd_node.transport.feed import Feed
from wbd_node.transport.ports import Input, Output
from wbd_node.wire.inputs import InputPort

PERIOD = 0.4


class Bench:
    def __init__(self, ports):
        self.clock, self.heard, self.senders = Clock(ports, "/pacer"), {}, {}
        self.pacer = pacer.Pacer(PERIOD, self.clock)
        self._link(ports, "clock", self.clock.port)
        for name in "ab":
            port = ports.add(Input(f"/pacer/{name}:i", flat=True))
            self._link(ports, name, port)
            self.pacer.add(
                Feed(
                    InputPort(name, "analog", name),
                    port,
                    self._reader(name),
                    self.clock,
                )
            )
        for step in (1, 2):
            self.send(step, "clock", "a", "b")
            wait_until(
                lambda step=step: self.clock.now() == pytest.approx(step * PERIOD)
            )
            wait_until(
                lambda: all(
                    feed.port.handle.getPendingReads() for feed in self.pacer.feeds
                )
            )
            self.pacer.wait()

    def _link(self, ports, name, port):
        self.senders[name] = ports.add(Output(f"/pacer/{name}:o"))
        assert network.connect(self.senders[name].name, port.name)

    def _reader(self, name):
        return lambda message, stamp, now: self.heard.update({name: message[0]})

    def send(self, step, *names):
        for name in names:
            time = list(divmod(round(step * PERIOD * 1e9), 10**9))
            self.senders[name].send(time if name == "clock" else [float(step)], None)

    def cycle(self, step, *, late=False):
        """Port b speaks only if it is `late`: after the timer has run out once."""
        self.send(step, "clock", "a")
        wait_until(
            lambda: self.clock.now() == pytest.approx(step * PERIOD), pause=0.002
        )
        self.pacer._start_timer()
        first_deadline = self.pacer._deadline
        with ThreadPoolExecutor() as pool:
            waiting = pool.submit(self.pacer.wait)
            wait_until(lambda: self.pacer._deadline > first_deadline, pause=0.002)
            if late and not waiting.done():
                self.send(step, "b")
            assert waiting.result(30)
        return self.heard


@pytest.fixture
def bench(lab, monkeypatch):
    monkeypatch.setenv("YARP_CLOCK", "/pacer/clock:o")
    monkeypatch.setattr(pacer, "SLOWEST_SIMULATOR", 20.0)
    return Bench(lab.ports)


def test_a_slow_simulator_s_step_is_taken_whole(bench):
    assert bench.cycle(3, late=True) == {"a": 3, "b": 3}


def test_a_port_is_given_up_once_the_clock_has_passed_it(bench):
    assert bench.cycle(4) == {"a": 4, "b": 2}


def test_after_a_freeze_the_ports_get_one_more_period(bench):
    assert bench.cycle(12, late=True) == {"a": 12, "b": 12}
    assert bench.cycle(22) == {"a": 22, "b": 12}


def test_a_silent_port_is_given_up_with_no_help_from_another_thread(bench):
    bench.send(4, "clock", "a")
    wait_until(lambda: bench.clock.now() == pytest.approx(4 * PERIOD))
    wait_until(bench.pacer.feeds[0].port.handle.getPendingReads)
    threads = set(threading.enumerate())
    unaided = pacer.Pacer(PERIOD, bench.clock)
    unaided.now = bench.pacer.now
    unaided.feeds = bench.pacer.feeds
    assert unaided.wait()
    assert bench.heard == {"a": 4, "b": 2}
    assert set(threading.enumerate()) <= threads


def test_a_paused_simulator_starts_no_cycle(bench):
    now = bench.pacer.now
    assert not bench.pacer.wait() and bench.pacer.now == now
    assert bench.cycle(3, late=True) == {"a": 3, "b": 3}
