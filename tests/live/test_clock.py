"""The node's time, as it follows the stamps of a simulator's ports."""

import numpy as np
import pytest

from wbd_node.transport.clock import Clock

DATE = 1.8e9


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.delenv("YARP_CLOCK", raising=False)
    return Clock(None, "/node", is_simulator=True)


@pytest.mark.parametrize("seed", range(20))
def test_time_goes_on_evenly_through_resets_in_whatever_order_ports_tell(clock, seed):
    """Each port lags by up to three steps, so old messages come after a reset."""
    random = np.random.default_rng(seed)
    runs = [0.01 * np.arange(1, count) for count in random.integers(20, 400, 4)]
    stamps = np.concatenate(runs)
    lags = dict(zip("abcde", random.integers(0, 4, 5), strict=True))
    times = []
    for step in range(3, len(stamps)):
        for port in random.permutation(list(lags)):
            clock.follow(port, stamps[step - lags[port]])
        times.append(clock.now())
    steps = np.diff(times)
    assert steps.min() > -1e-6
    assert steps.max() < 0.0101
    assert times[-1] - times[0] == pytest.approx(0.01 * len(steps), abs=0.05)


def test_time_stands_until_the_simulator_s_first_step(clock):
    clock.follow("a", 0.0)
    began = clock.now()
    assert clock.is_before_start
    clock.follow("a", 0.002)
    assert not clock.is_before_start
    assert clock.now() - began == pytest.approx(0.002)


@pytest.mark.parametrize("stamps", [(0.0, DATE, 0.0), (DATE, 0.0), (DATE,)])
def test_a_robot_whose_stamps_are_dates_stays_on_the_system_s_clock(clock, stamps):
    for port, stamp in enumerate(stamps):
        clock.follow(str(port), stamp)
    assert not clock.is_simulated
