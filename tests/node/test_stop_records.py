"""The record of a stop replays to that stop, whatever it was and whenever it came."""

import dataclasses
import shutil

import numpy as np
import pytest

from tests.simulation import EPOCH, tampered, ticks
from wbd_node import Estimator, InputError, load_settings
from wbd_node.node import stop_recorder
from wbd_node.recording.replay import Replay
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.faults import InjectedFault
from wbd_node.sim.injection import FaultInjector

FAULTS = (
    "l_arm_ft silent",
    "r_arm_ft frozen",
    "l_arm_ft mostly_nan",
    "r_arm_ft zero_axis",
    "torso silent",
    "l_elbow slip",
    "r_knee beyond_limits",
    "left_leg homing",
    "right_arm late",
    "r_arm_ft stuck_axis",
)
ROBOTS = {
    "pole": ({"scenario": "touch", "generation": "current"}, ["default"]),
    "feet": ({"scenario": "walk", "generation": "current"}, ["standing"]),
    "gazebo": (
        {"scenario": "swing", "generation": "gazebo", "robot": "icubSim"},
        ["gazebo"],
    ),
}
SECONDS_KEPT = 1.5  # so that a record begins in motion, long after the node did


def run_until_stopped(folder, robot, fault, seed):
    """Cycles come unevenly, and some ports miss theirs.

    Returns:
        The record, and each part that stopped first with its time and reason.
    """
    random = np.random.default_rng(seed)
    options, presets = ROBOTS[robot]
    settings = load_settings(*presets, overrides={"safety.stops_folder": str(folder)})
    link = DirectLink(Estimator(settings))
    recorder = stop_recorder.StopRecorder(link.estimator)
    start = round(random.uniform(3.5, 4.8), 2)
    faults = FaultInjector(seed=seed)
    faults.add(InjectedFault.of(*fault.split(), start=start))
    stopped = {}
    delayed = {}
    for tick in tampered(
        ticks(until=5.5, **options)[150:], lambda time, messages: None
    ):
        ages = faults.apply(round(tick.truth.time - EPOCH, 2), tick.messages)
        messages = delayed | tick.messages
        missing = [port for port in tick.messages if random.random() < 0.02]
        delayed = {port: messages.pop(port) for port in missing if port not in delayed}
        sample = link.sample(messages, tick.truth.time, ages)
        sample = dataclasses.replace(
            sample, time=sample.time + random.uniform(0, 0.004)
        )
        feedback = link.interlock.step(link.estimator.step(sample))
        recorder.observe(sample, feedback)
        stopped = stopped or stops_in(sample, feedback)
        if stopped and sample.time > min(stopped.values())[0] + 0.1:
            break
    recorder.flush(wait=60)
    return recorder.newest, stopped


def stops_in(sample, feedback):
    return {
        part: (sample.time, feedback.obstacles[part].reason)
        for part in feedback.disarmed
    }


def replayed_stops(record):
    replay = Replay(record / "recording", load_settings(record / "settings.yaml"))
    stops = (stops_in(sample, feedback) for sample, _, feedback in replay.cycles())
    return next(filter(None, stops), {})


def assert_reproduces(record, stopped):
    """A check that has learnt the noise for less long may take a few cycles more."""
    replayed = replayed_stops(record)
    assert stopped
    assert replayed.keys() == stopped.keys()
    for part, (time, reason) in stopped.items():
        assert replayed[part] == (pytest.approx(time, abs=0.05), reason)


@pytest.fixture(autouse=True)
def short_records(monkeypatch):
    monkeypatch.setattr(stop_recorder, "SECONDS_BEFORE", SECONDS_KEPT)


@pytest.mark.parametrize(("seed", "fault"), list(enumerate(FAULTS)))
def test_a_record_reproduces_its_stop(tmp_path, seed, fault):
    robot = list(ROBOTS)[seed % len(ROBOTS)]
    record, stopped = run_until_stopped(tmp_path, robot, fault, seed)
    assert_reproduces(record, stopped)


def test_the_record_of_a_simulator_s_reset_reproduces_that_stop(tmp_path):
    options, presets = ROBOTS["gazebo"]
    changes = {"safety.stops_folder": str(tmp_path)}
    link = DirectLink(Estimator(load_settings(*presets, overrides=changes)))
    recorder = stop_recorder.StopRecorder(link.estimator)
    simulated = ticks(until=4.5, **options)
    stopped = {}
    for count, tick in enumerate([*simulated[250:], *simulated[:30]]):
        now = 7.0 + 0.01 * count
        ages = dict.fromkeys(tick.messages, now - tick.truth.time)
        sample = link.sample(tick.messages, now, ages)
        feedback = link.interlock.step(link.estimator.step(sample))
        recorder.observe(sample, feedback)
        stopped = stopped or stops_in(sample, feedback)
    recorder.flush(wait=60)
    assert_reproduces(recorder.newest, stopped)


def test_a_damaged_log_of_cycles_is_named_and_the_ports_logs_still_replay(tmp_path):
    record, stopped = run_until_stopped(tmp_path, "pole", "l_elbow slip", 0)
    log = next(record.glob("recording/wbd-node/*/data.log"))
    log.write_text(log.read_text().replace('"ft"', '"feet"'))
    with pytest.raises(InputError, match="line 1: this is no sample"):
        replayed_stops(record)
    shutil.rmtree(log.parent)
    assert replayed_stops(record).keys() == stopped.keys()
