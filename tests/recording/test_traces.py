"""What is kept of a run for its report, and in how much room."""

import numpy as np
import pytest

from wbd_node.recording import packing, touches, traces
from wbd_node.recording.touches import Touches
from wbd_node.recording.traces import Traces


def filled(rows):
    kept = Traces(rows.shape[1])
    for cycles in np.array_split(np.arange(len(rows)), 77):
        kept.add(cycles / 100, rows[cycles].astype(np.float32))
    return kept


def test_ten_minutes_are_kept_cycle_by_cycle():
    rows = np.arange(60_000.0)[:, None]
    times, lines = filled(rows).lines()
    np.testing.assert_array_equal(lines, rows)
    np.testing.assert_array_equal(times, rows[:, 0] / 100)


@pytest.mark.parametrize("cycle", [0, 12_345, 359_999])
def test_an_hour_keeps_its_size_and_its_peaks(cycle):
    rows = np.zeros((360_000, 3))
    rows[:, 2] = np.nan
    rows[cycle] = (99, -99, 5)
    times, lines = filled(rows).lines()
    assert len(times) <= 2 * traces.MAX_BINS
    assert (lines[:, 0].max(), lines[:, 1].min(), np.nanmax(lines[:, 2])) == (
        99,
        -99,
        5,
    )
    assert times[lines[:, 0].argmax()] == pytest.approx(cycle / 100, abs=0.16)


def test_a_thinned_falling_signal_never_rises():
    _, lines = filled(-np.arange(200_000.0)[:, None]).lines()
    assert np.diff(lines[:, 0]).max() <= 0


def test_a_signal_is_unknown_before_it_appears():
    kept = Traces(1)
    kept.add(np.array([0.0]), np.float32([[1]]))
    kept.add(np.array([1.0]), np.float32([[2, 3]]))
    np.testing.assert_array_equal(kept.lines()[1], [[1, np.nan], [2, 3]])


def test_noise_that_does_not_compress_is_thinned_to_fit(monkeypatch):
    monkeypatch.setattr(packing, "MAX_CHARACTERS", 10_000)
    rows = np.random.default_rng(0).uniform(-1e3, 1e3, (5000, 4))
    kept = filled(rows)
    packed = packing.pack_traces(kept, np.full(4, 1e-3), 0.0)
    assert 2500 < sum(len(column["text"]) for column in packed["columns"]) <= 10_000
    np.testing.assert_allclose(kept.lines()[1].max(axis=0), rows.max(axis=0), 1e-6)


def test_a_flickering_touch_is_one_touch_with_its_peak():
    found = Touches()
    for time, force in [(1.0, 2), (1.01, 5), (1.1, 3), (2.0, 1)]:
        found.observe(time, "hand", [time, 0, 0], [0, force, 0], source="skin")
    assert [(t.start, t.end, t.force, t.point[0]) for t in found.strongest()] == [
        (1.0, 1.1, 5, 1.01),
        (2.0, 2.0, 1, 2.0),
    ]


def test_of_too_many_touches_the_strongest_are_kept():
    found = Touches()
    for second in range(5000):
        found.observe(second, "hand", [0, 0, 0], [5000 - second, 0, 0], source="skin")
    forces = [touch.force for touch in found.strongest()]
    assert found.count == 5000
    assert forces == list(range(5000, 5000 - touches.MAX_TOUCHES, -1))
