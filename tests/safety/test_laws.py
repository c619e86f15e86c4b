"""What must hold for any fault, from nothing to gross, on the pole and on foot."""

import contextlib
import dataclasses

import numpy as np
import pytest

from tests.faults import (
    BOARDS,
    FED,
    LIKE_MOTION,
    SENSORS,
    Fault,
    draw_fault,
    fed_share,
    together,
    wrong_feedback,
)
from tests.simulation import Run, ticks
from wbd_node import InputError
from wbd_node.safety import gate
from wbd_node.safety.needs import Needs
from wbd_node.safety.obstacles import Obstacle, Why

ON_FOOT = {"contacts__support": ["l_sole"]}
ON_THE_WAY_TO_THE_IMU = {"imu", "head", "torso"}


@pytest.mark.parametrize("seed", range(30))
def test_drawn_faults_stop_no_other_part_and_leave_no_wrong_torque(seed):
    random = np.random.default_rng([seed, 14])
    scenario = ("touch", "one-foot")[seed % 2]
    faults = [draw_fault(random, 3.5, 5) for _ in range(1 + seed % 3)]
    run = Run(**ON_FOOT) if scenario == "one-foot" else Run()
    run.feed_late(ticks(scenario, 7.5, loads=()), together(*faults))

    disguised = [fault for fault in faults if fault.kind in LIKE_MOTION]
    if not disguised:
        milliseconds, worst = wrong_feedback(run)
        assert milliseconds <= 300 * len(faults), faults
        assert worst < 10, faults
    elif all(f.kind not in ("reboot", "spikes") and f.length <= 1 for f in disguised):
        assert wrong_feedback(run, 7)[0] == 0, faults

    may_stop = set().union(*(fault.parts for fault in faults))
    sources = {fault.source for fault in faults}
    # Gravity is tested through the legs that stand, and a wrong one stops all.
    tilts = ON_THE_WAY_TO_THE_IMU | ({"left_leg"} if scenario == "one-foot" else set())
    if any(fault.source in tilts for fault in disguised):
        may_stop = set(FED)
    if len(faults) > 1 and sources & ON_THE_WAY_TO_THE_IMU:
        may_stop = set(FED)  # the kinematics may have nothing left to start from
    for part in FED.keys() - may_stop:
        assert fed_share(run, part, 3) == 1, faults


def test_one_more_failed_source_never_feeds_more_parts():
    run = Run().feed(ticks("still", 1.2))
    estimator = run.estimator
    table = estimator.health
    parts = [Needs(estimator.robot, table, board) for board in table.parts]
    random = np.random.default_rng(23)

    def fed(trust, is_armed):
        return {
            needs.part
            for needs in parts
            if not gate.obstacle_to(needs, run.estimates[-1], trust, is_armed=is_armed)
        }

    def with_obstacle(trust, name, why, is_replaceable):
        replaceable = trust.replaceable - {name} | ({name} if is_replaceable else set())
        obstacles = {**trust.obstacles, name: Obstacle(why, name)}
        return dataclasses.replace(trust, obstacles=obstacles, replaceable=replaceable)

    counts = set()
    for _ in range(300):
        trust = estimator.monitor.trust
        *doubted, failed = random.permutation(estimator.source_names)[:4].tolist()
        for name in doubted[: random.integers(4)]:
            why = (Why.VETTING, Why.OFFSET_CHANGED, Why.BAD_SOURCE)[random.integers(3)]
            is_replaceable = name not in BOARDS and random.random() < 0.7
            trust = with_obstacle(trust, name, why, is_replaceable)
        worse = with_obstacle(trust, failed, Why.BAD_SOURCE, failed not in BOARDS)
        for is_armed in (False, True):
            assert fed(worse, is_armed) <= fed(trust, is_armed)
            counts.add(len(fed(worse, is_armed)))
    assert counts == set(range(len(parts) + 1))


@pytest.mark.parametrize("seed", range(8))
def test_trust_covers_only_the_readings_that_are_there_when_it_is_said(seed):
    random = np.random.default_rng([seed, 16])
    source = ("l_arm_ft", "r_arm_ft", "left_leg", "right_arm")[seed % 4]
    fault = Fault(source, "reboot", 1.5, 0.4, random.uniform(0.3, 1))
    if source in BOARDS:
        fault = Fault(source, "slip", 1.9, size=random.uniform(), channel=2)
    word = random.choice([source, "offsets" if source in SENSORS else source])
    said_at = int(random.integers(120, 189))
    still = ticks("still", 3.6)

    run = Run().feed(still[:said_at], fault)
    with contextlib.suppress(InputError):
        run.estimator.monitor.vouch(word)
    run.feed(still[said_at:280], fault)
    assert [fed_share(run, part, 2.1) for part in fault.parts] == [0] * len(fault.parts)

    run.estimator.monitor.vouch(word)
    assert not run.feed(still[280:], fault).feedbacks[-1].obstacles


@pytest.mark.parametrize("seed", range(8))
def test_an_implausible_torque_stops_all_that_rests_on_its_limb_until_it_is_gone(seed):
    random = np.random.default_rng([seed, 17])
    sensor = ("l_arm_ft", "r_arm_ft", "r_leg_ft", "l_leg_ft")[seed % 4]
    scenario = ("touch", "one-foot")[seed // 4]
    axis = 3 + random.integers(2)
    seconds = random.uniform(0.2, 1.0)

    def run_away(time, messages):
        """The moment rises to 140 Nm, falls back to a plausible 15, and ends."""
        times = [3, 3 + seconds, 4.1, 4.2, 5.5, 5.55]
        moment = np.interp(time, times, [0, 140, 140, 15, 15, 0])
        messages[SENSORS[sensor]][axis] += float(moment)

    limits = dict.fromkeys(FED["left_leg"] + FED["right_leg"], 80.0)
    changes = ON_FOOT if scenario == "one-foot" else {}
    run = Run(safety__max_torque=limits, **changes)
    run.feed_late(ticks(scenario, 6.5, loads=()), run_away)
    stopped = Fault(sensor, "", 0).parts
    for part in FED:
        assert fed_share(run, part, 4.2, 5.5) == (part not in stopped)
    assert (
        run.feedbacks[run.cycle(5)].obstacles[min(stopped)].why is Why.TORQUE_TOO_LARGE
    )
    assert not run.feedbacks[-1].obstacles
