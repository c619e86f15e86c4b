"""A simulated robot that walks, lands and is pushed, and is told only how it starts."""

from functools import cache
from itertools import groupby

import numpy as np
import pytest

from tests.generated_humanoid import write_humanoid
from tests.simulation import EPOCH, Run, rms, simulated, ticks
from wbd_node import CollisionDetector
from wbd_node.sim.scenarios import ORDINARY_FLAWS, STANDING_POSE, Push


class Watched(Run):
    def __init__(self, *presets, **changes):
        super().__init__(*presets, **changes)
        self.detector = CollisionDetector(self.estimator)
        self.begun = []

    def feed(self, original, tamper=None):
        for tick in original:
            super().feed([tick], tamper)
            events = self.detector.step(self.estimates[-1])
            now = tick.truth.time - EPOCH
            self.begun += [(now, event) for event in events if event.end is None]
        return self

    def stances(self):
        bearing = (
            " ".join(frame for frame, bears in estimate.stance.items() if bears)
            for estimate in self.estimates
        )
        return [stance for stance, _ in groupby(bearing)]

    def is_all_fed(self, start):
        fed = [feedback.torques for feedback in self.feedbacks[self.span(start)]]
        return bool(np.isfinite(fed).all())


@cache
def walked():
    return Watched("walking", contacts__locate=True).feed(ticks("walk"))


def test_the_stance_follows_each_step_without_chatter():
    steps = ["r_sole", "l_sole r_sole", "l_sole", "l_sole r_sole"] * 6
    assert walked().stances()[:24] == ["l_sole r_sole", *steps[:23]]
    assert walked().is_all_fed(2.0)
    assert rms(walked().errors(2.0)) < 0.25


def test_steps_are_no_collisions_and_place_no_contact_but_a_push_is_one():
    run = walked()
    [(reported_at, push)] = run.begun
    assert 15.0 < reported_at <= 15.06  # it takes 20 ms to rise
    assert push.link in ("chest", "torso_1", "torso_2", "root_link")
    assert not any(run.contacts(t, "located") for t in np.arange(2, 15, 0.01))


def test_a_crane_and_a_floor_take_turns_and_neither_is_a_collision():
    run = Watched().feed(ticks("lowered"))
    stances = [stance for stance in run.stances() if stance.count("sole") != 1]
    on_both = "root_link l_sole r_sole"
    assert stances == ["root_link", on_both, "l_sole r_sole", on_both, "root_link"]
    assert not run.begun
    assert run.is_all_fed(2.0)
    assert run[9.5].predicted_ft[:, :3] == pytest.approx(run[9.5].ft[:, :3], abs=15)
    # A rope is no pole: with no IMU, nothing would be known to be still.
    assert run[3.0].situation.has_still_support
    assert run[9.5].situation.has_still_support
    assert not run[16.5].situation.has_still_support


def test_a_hand_under_a_hanging_foot_is_a_collision_and_no_floor():
    push = Push("l_sole", 1.5, 9.0, (0.0, 0.0, 60.0))
    robot = simulated("still", pose=STANDING_POSE, loads=(push,))
    run = Watched().feed(robot.ticks(2.2))
    assert run.stances() == ["root_link"]
    assert [event.link for _, event in run.begun] == ["l_foot"]


def test_supports_that_are_not_followed_stay():
    run = Watched("standing", contacts__follow_supports=False)
    assert run.feed(ticks("walk", 4.4)).stances() == ["l_sole r_sole"]


def test_a_declared_seat_stays():
    run = Watched(contacts__support=["l_upper_leg", "r_upper_leg"])
    run.feed(ticks("still", 1.5))
    assert run.contacts(1.49, "support").keys() >= {"l_upper_leg", "r_upper_leg"}


def test_supports_named_while_running_stay_until_the_loads_agree():
    run = Watched().feed(ticks("still", 1.5))
    run.estimator.contacts.use_preset("standing")
    run.feed(ticks("still", 2.0)[150:])
    assert run.stances() == ["root_link", "l_sole r_sole"]


def test_a_wrong_guess_of_the_shares_is_mended_in_the_air_with_no_step():
    run = Watched("walking").feed(ticks("walk", 2.0))
    offsets = run.estimator.offsets
    load = offsets.assumed[0]
    link = run.estimator.robot.frame("l_sole").link
    wrong = load.corrected({link: np.array([0.0, 0.0, 25.0, 0.0, 0.0, 0.0])})
    offsets.correct(load, load, load.offset_changes(wrong))
    run.feed(ticks("walk", 6.0)[200:])

    knees = [run.estimator.joint_names.index(f"{s}_knee") for s in "lr"]
    left, right = run[2.5].torque_sd[knees]
    assert left == pytest.approx(right, rel=0.1)
    assert np.linalg.norm(run[4.15].wrench_on("l_sole")[:3]) > 18
    assert np.linalg.norm(run[5.7].wrench_on("l_sole")[:3]) < 3
    assert np.linalg.norm(run[5.0].wrench_on("r_sole")[:3]) < 5
    sound = [estimate.torques for estimate in walked().estimates[200:600]]
    wrong_by = np.array([estimate.torques for estimate in run.estimates[200:]]) - sound
    assert np.abs(np.diff(wrong_by, axis=0)).max() < 0.3
    assert not run.begun


def test_a_load_that_no_guess_explains_is_not_taken_for_an_offset():
    weight = Push("l_sole", 4.05, 4.6, (0.0, 0.0, -80.0), ramp=0.01)
    run = Watched("walking").feed(ticks("walk", 4.45, loads=(weight,)))
    assert not any("lifted" in note for note in run.estimator.journal.notes)
    assert run[4.4].wrench_on("l_sole")[2] == pytest.approx(-80, abs=8)


@pytest.mark.parametrize(
    ("scenario", "presets", "until", "true"),
    [
        ("walk", (), 4.5, "l_sole and r_sole"),
        ("lowered", ("standing",), 6.0, "root_link"),
    ],
)
def test_a_wrong_support_at_the_start_stops_the_legs(scenario, presets, until, true):
    run = Watched(*presets).feed(ticks(scenario, until))
    obstacles = run.feedbacks[-1].obstacles
    for leg in ("left_leg", "right_leg"):
        assert f"wrong support: the robot was on {true}" in obstacles[leg].reason
    assert "left_arm" not in obstacles
    run.estimator.monitor.vouch("offsets")
    assert not run.estimator.offsets.contradicted


@pytest.mark.parametrize("seed", [2, 9, 56])
def test_uncalibrated_hips_do_not_hide_a_wrong_support(seed):
    robot = simulated("walk", seed=seed, flaws=ORDINARY_FLAWS)
    obstacles = Run().feed(robot.ticks(4.5)).feedbacks[-1].obstacles
    for leg in ("left_leg", "right_leg"):
        assert "the robot was on l_sole and r_sole" in obstacles[leg].reason


def test_a_poor_guess_of_the_shares_is_no_wrong_support():
    robot = simulated("walk", seed=19, flaws=ORDINARY_FLAWS)
    run = Watched("walking").feed(robot.ticks(5.5))
    assert run[4.9].wrench_on("r_sole")[2] < -70
    assert run.is_all_fed(2.0)


def test_a_weight_on_a_hanging_foot_is_no_wrong_support():
    half_the_robot = Push("l_sole", 1.5, 9.0, (0.0, 0.0, -160.0))
    robot = simulated("still", pose=STANDING_POSE, loads=(half_the_robot,))
    run = Run().feed(robot.ticks(2.5))
    assert run[2.4].wrench_on("l_sole")[2] == pytest.approx(-160, abs=8)
    assert not run.estimator.offsets.contradicted


def test_hands_that_press_on_the_chest_are_no_wrong_support():
    robot = simulated("walk", loads=(), gait=None, reach=0.001)
    for hand in ("l_hand", "r_hand"):
        line = robot.body.pose("chest")[1] - robot.body.pose(hand)[1]
        press = 50.0 * line / np.linalg.norm(line)
        for link, force in (("chest", press), (hand, -press)):
            in_link = robot.body.pose(link)[0].T @ force
            robot.extra_pushes[hand + link] = Push(link, 1.5, 9.0, tuple(in_link))
    run = Run("standing").feed(robot.ticks(2.6))
    assert run[2.5].net_newtons(0) > 60
    assert not run.estimator.offsets.contradicted


def test_both_halves_of_a_split_foot_bear_and_their_shares_are_in_doubt(tmp_path):
    model = str(write_humanoid(tmp_path / "model.urdf"))
    upright = {"elbow": 30, "hip_pitch": -5, "knee": 10, "ankle_pitch": -5}
    robot = simulated("still", "current", model, robot="ergocub", pose=upright)
    run = Watched("standing", model=model).feed(robot.ticks(1.5))
    assert len(run.contacts(1.49, "support")) == 4
    assert run.stances() == ["l_sole r_sole"]
    notes = run.estimator.journal.notes
    assert sum("unknown until that foot lifts" in note for note in notes) == 2


def test_undone_offsets_can_still_be_mended():
    run = Run("standing").feed(ticks("walk", 1.3))
    offsets = run.estimator.offsets
    assumed = dict(offsets.assumed)
    offsets.assign({sensor: np.zeros(6) for sensor in assumed})
    offsets.undo()
    assert offsets.assumed == assumed != {}


def test_the_floor_under_a_foot_that_no_sensor_measures_is_no_collision():
    unmeasured = ["l_leg_ft", "l_foot_ft"]
    run = Watched(contacts__support=["r_sole"], health__disabled=unmeasured)
    run.feed(ticks("walk", 6.0))
    assert max(estimate.net_newtons(0) for estimate in run.estimates[300:]) > 100
    assert not [push for _, push in run.begun if push.link == "root_link"]
