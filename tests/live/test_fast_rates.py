"""A robot that sends at 500 Hz or 1 kHz, on a clock that waits for the node."""

import time

import numpy as np
import pytest

from tests.live.lab import wait_until
from tests.simulation import Run, rms, ticks
from wbd_node.sim.scenarios import STILL_SECONDS

SECONDS = 1.0  # of the swing
OTHER_NOISE = 1.1  # each rate draws its own noise, which moves the error this much


class Lockstep:
    """Gives the node each tick, and waits for its answer on one port."""

    def __init__(self, lab, pace):
        self._simulator = lab.simulator
        self._pace = pace

    def tick(self, patience):
        """The tick's truth. The node has `patience` seconds to answer it."""
        tick = self._simulator.tick()
        self._simulator.publish(tick)
        self._simulator.await_sending()
        deadline = time.monotonic() + patience
        while not self._has_answered(tick.truth) and time.monotonic() < deadline:
            time.sleep(0.0002)
        return tick.truth

    def _has_answered(self, truth):
        messages = self._pace.messages
        return bool(messages) and messages[-1][0] > truth.time - 1e-5


def error_at_100_hz():
    run = Run().feed(ticks("swing", STILL_SECONDS + SECONDS, generation="current"))
    return rms(run.errors(STILL_SECONDS))


@pytest.mark.parametrize("period", [0.002, 0.001])
def test_each_tick_gets_its_torques_as_accurately_as_at_100_hz(lab, period):
    lab.start_robot("swing", period=period)
    lab.start_node("--set", f"period={period}")
    torques = lab.reader("torques:o")
    feedback = lab.reader("left_arm/Torques:o")
    lockstep = Lockstep(lab, torques)
    wait_until(lambda: lockstep.tick(0.002) and feedback.messages, 300, pause=0)
    for _ in range(round(0.1 / period)):
        lockstep.tick(0.1)

    lab.robot.started = True
    lab.robot.script_ticks = round(STILL_SECONDS / period)
    truths = [lockstep.tick(20.0) for _ in range(round(SECONDS / period))]

    status = lab.status()
    assert status["state"] == ["running"], status["reason"]
    assert status["stops"] == []
    joints = lab.ask("joints")[1][1:]
    answers = {round(stamp, 4): items for stamp, items in torques.messages}
    estimated = [answers[round(truth.time, 4)] for truth in truths]
    true = [[truth.torques[joint] for joint in joints] for truth in truths]
    assert rms(np.subtract(estimated, true)) < OTHER_NOISE * error_at_100_hz()

    # A YARP port skips a message while it is still sending the last one.
    fed = {round(stamp, 4) for stamp, _ in feedback.messages}
    assert np.mean([round(truth.time, 4) in fed for truth in truths]) > 0.9
