"""When the torques count as stopped."""

import pytest

from wbd_node.safety.stall import StallTimer, stall_limit


def test_six_ticks_of_silence_are_a_stall_and_five_are_not():
    for tick in range(100_000, 100_200):
        timer = StallTimer(stall_limit(0.01))
        assert timer.time_left(0.01 * tick, 0.01 * (tick + 5)) == pytest.approx(0.01)
        assert timer.time_left(0.01 * tick, 0.01 * (tick + 6)) == 0


def test_a_late_reading_of_the_clock_is_no_stall():
    timer = StallTimer(0.06)
    assert timer.time_left(10.0, 9.0) > 0
    assert timer.time_left(10.0, 10.0) == pytest.approx(0.06)


def test_a_stall_is_timed_from_a_simulator_s_reset():
    timer = StallTimer(0.06)
    assert timer.time_left(500.0, 500.01) > 0
    assert timer.time_left(500.0, 0.0) == pytest.approx(0.06)
    assert timer.time_left(500.0, 0.06) == 0


def test_one_late_cycle_is_no_stall_at_any_rate():
    assert stall_limit(0.001) == stall_limit(0.02) == 0.06
    assert stall_limit(0.05) > 2.5 * 0.05
