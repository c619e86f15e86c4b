"""Results that are worked out for many cycles at once, against those of each cycle."""

import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.simulation import Run, ticks
from wbd_node.messages.snapshot import Snapshot
from wbd_node.recording.block import Block, Cycle
from wbd_node.recording.csv_cells import csv_lines
from wbd_node.sim.scenarios import Press

SOLES = {"contacts__support": ["l_sole", "r_sole"]}


def touched_on_the_pole():
    press = Press("left_forearm", 1.7, 2.2, 10.0)
    return Run().feed(ticks("swing", 2.5, still_seconds=1.5, loads=(press,)))


def walking():
    return Run(**SOLES).feed(ticks("walk", 6.0))


@pytest.mark.parametrize("play", [touched_on_the_pole, walking])
def test_a_block_has_the_numbers_that_the_live_node_gives_cycle_by_cycle(play):
    run = play()
    pairs = list(zip(run.estimates, run.feedbacks, strict=True))
    block = Block.of_cycles([Cycle(*pair, []) for pair in pairs])
    live = Block.of_snapshots([Snapshot.of(e, e.time, fed) for e, fed in pairs])

    assert np.isnan(block.torque_sd[0]).all()
    assert np.isfinite(block.torque_sd[-1]).all()
    assert len({id(estimate.graph) for estimate, _ in pairs}) > 2
    for ours, theirs in ((block, live), (block.contacts, live.contacts)):
        for name, expected in vars(theirs).items():
            if isinstance(expected, np.ndarray):
                actual = getattr(ours, name)
                np.testing.assert_allclose(actual, expected, atol=1e-9, err_msg=name)
            elif name != "contacts":
                assert getattr(ours, name) == expected, name


@given(st.lists(st.floats(-2000, 2000) | st.floats(), min_size=1, max_size=8))
@example([0.0, -0.0, -1e-9, 0.9999996, -998.9999999, 999.0, 1e300, -math.inf, math.nan])
def test_a_cell_is_what_python_would_write_but_for_a_tie(row):
    lines = csv_lines(np.array([row, row[::-1]]))
    for line, values in zip(lines, (row, row[::-1]), strict=True):
        for cell, value in zip(line.split(","), values, strict=True):
            nearby = [f"{value + nudge:.6f}" for nudge in (-1e-12, 1e-12)]
            assert (
                cell == "" if math.isnan(value) else cell in [f"{value:.6f}", *nearby]
            )


def test_a_table_with_no_columns_or_no_rows_is_written():
    assert csv_lines(np.zeros((2, 0))) == ["", ""]
    assert csv_lines(np.zeros((0, 3))) == []
