"""Short runs with faults, and what their controllers got."""

import numpy as np

from tests.faults import (
    FED,
    IMU,
    together,
    wrong_feedback,
)
from tests.simulation import Run, ticks

ON_FOOT = {"contacts__support": ["l_sole"]}


def moving(*faults, **changes):
    return Run(**changes).feed_late(ticks("touch", 8, loads=()), together(*faults))


def still(*faults, seconds=3, **changes):
    return Run(**changes).feed(ticks("still", seconds), together(*faults))


def stopped(run, time=None):
    """Why each part that has a controller is not fed, then or at the end."""
    feedback = run.feedbacks[-1 if time is None else run.cycle(time)]
    return {part: o.why for part, o in feedback.obstacles.items() if part in FED}


def assert_never_wrong(run):
    milliseconds, worst = wrong_feedback(run)
    assert milliseconds <= 100
    assert worst < 10


def turn_imu(rotation):
    def tamper(time, messages):
        vectors = np.reshape(messages[IMU][3:9], (2, 3))
        messages[IMU][3:9] = (vectors @ np.transpose(rotation)).ravel().tolist()

    return tamper


TILTED = turn_imu([[1, 0, 0], [0, 0.94, -0.342], [0, 0.342, 0.94]])
