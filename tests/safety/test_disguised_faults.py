"""Faults that look like something harmless: a restart, a gap, a push or a rest."""

import pytest

from tests.faults import BOARDS, FED, Fault, fed_share, silence
from tests.safety.runs import ON_FOOT, assert_never_wrong, moving, stopped
from tests.simulation import Run, ticks
from wbd_node.safety.obstacles import Why
from wbd_node.sim.scenarios import Push

BOX = tuple(Push(f"{side}_hand_dh_frame", 2.2, 9, (0, 10.0, 0)) for side in "lr")


def test_a_load_that_is_picked_up_in_a_pause_is_no_restart():
    standing = ticks("still", 6, loads=BOX, mount="l_sole")
    run = Run(**ON_FOOT).feed(standing, silence(2, 3))
    assert_never_wrong(run)
    assert "restarted" not in " ".join(run.estimator.journal.notes)


def test_an_imu_that_starts_late_does_not_make_a_load_the_offset():
    run = Run().feed(ticks("still", 6, loads=BOX), silence(0, 3, ["/icub/inertial"]))
    assert_never_wrong(run)
    assert stopped(run) == {}


def test_a_knee_that_slips_before_the_offsets_does_not_feed_a_standing_leg():
    def slip(time, messages):
        messages[BOARDS["left_leg"]][3] -= 20.0 * (time >= 0.5)

    run = Run(**ON_FOOT).feed(ticks("one-foot", 3), slip)
    assert stopped(run)["left_leg"] is Why.TILTED


def test_a_short_gap_hides_no_slip():
    gap = Fault("head", "silent", 5, 0.04)
    run = moving(gap, Fault("head", "slip", 5.04, size=0.15))
    assert_never_wrong(run)
    assert stopped(run) == {"torso": Why.SLIPPED}


@pytest.mark.parametrize("start", [3.5, 4.0, 4.5])
def test_encoders_that_freeze_for_a_while_are_used_again(start):
    run = Run().feed_late(ticks("swing", 8), Fault("right_leg", "frozen", start, 0.8))
    assert ("right_leg", "frozen") in run.faults
    assert fed_share(run, "right_leg", 7) == 1


def test_a_pause_in_fast_motion_gives_no_wrong_torque():
    run = Run().feed_late(ticks("swing", 8, hz=(0.8, 1.5), reach=0.12), silence(5, 5.2))
    assert_never_wrong(run)
    assert stopped(run) == {}


def test_a_push_that_begins_while_a_hip_sensor_is_away_stops_that_leg():
    push = (Push("r_lower_leg", 2.0, 9, (15.0, 0, 0)),)
    away = Fault("r_leg_ft", "silent", 1.9, 0.3)
    run = Run().feed(ticks("still", 4, loads=push), away)
    assert stopped(run, 2.6) == {"right_leg": Why.OFFSET_CHANGED}


@pytest.mark.parametrize(
    ("part", "joint", "stops"),
    [("left_arm", "l_elbow", {"left_arm", "torso"}), ("head", "neck_yaw", set(FED))],
)
def test_a_part_whose_sensor_is_heard_needs_its_encoders_or_a_pose(part, joint, stops):
    absent = silence(0, 9, [BOARDS[part]])
    assert stopped(Run().feed(ticks("still", 2), absent)).keys() == stops
    posed = Run(held_angles={joint: 0.0}).feed(ticks("still", 2), absent)
    assert "torso" not in stopped(posed)


def test_a_gap_that_the_settings_allow_is_no_interruption():
    run = Run(health__stale_after=1.0)
    run.feed(ticks("still", 4, loads=BOX), silence(2.0, 2.5))
    assert stopped(run) == {}
    assert run.faults == []
