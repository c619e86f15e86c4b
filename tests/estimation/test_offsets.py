"""F/T offsets that check themselves."""

import math

import numpy as np
import pytest

from tests.faults import ARM, ARM_FT, IMU, during, put
from tests.simulation import Run, rms, simulated, ticks
from wbd_node import InputError
from wbd_node.sensing.correction import SensorCalibration, write_calibration
from wbd_node.sim.scenarios import Press, Push


def true_offsets(run, scenario="still"):
    robot = simulated(scenario)
    return robot.sensors.offsets[
        [robot.body.sensor_names.index(name) for name in run.estimator.sensor_names]
    ]


def test_the_first_still_second_gives_the_offsets_and_nothing_comes_before():
    run = Run().feed(
        ticks("still", 3, loads=(Push("l_hand", 1.5, 9, (0.0, 0.0, 9.81)),))
    )
    assert not run[0.9].ready
    assert np.isnan(run[0.9].torques).all()
    assert run[0.9].contacts == []
    assert (
        np.abs(run.estimator.offsets.correction.offsets - true_offsets(run)).max() < 0.1
    )
    felt = np.mean(
        [run.contacts(time / 100)["l_hand"].wrench[2] for time in range(200, 300)]
    )
    assert felt == pytest.approx(9.81, abs=0.1)


def test_the_length_of_the_still_window_is_a_setting():
    run = Run(offsets__still_seconds=0.3).feed(ticks("still", 3))
    assert not run[0.25].ready
    assert run[0.35].ready


def test_a_moving_robot_is_waited_for():
    def fidget(time, messages):
        messages[ARM][3] += 3 * math.sin(5 * time) * (time < 2)

    run = Run().feed(ticks("still", 4)[:190], fidget)
    assert run.estimator.offsets.job.reason == "l_elbow is moving"
    assert not run.feed(ticks("still", 4)[190:], fidget)[2.8].ready
    assert rms(run.errors(3.3)) < 0.03
    assert Run(offsets__max_joint_motion=0.2).feed(ticks("still", 4), fidget)[1.2].ready


def test_two_soles_share_the_weight_by_where_the_centre_of_mass_is():
    leaning = simulated("balance").scenario.pose | {"torso_roll": 20}
    run = Run("standing").feed(simulated("balance", pose=leaning).ticks(1.5))
    left, right = (-run.contacts(1.49)[foot].wrench[2] for foot in ("l_foot", "r_foot"))
    centre, at_left, at_right = (
        p[1]
        for p in (
            run[1.49].centre_of_mass()[0],
            run[1.49].pose("l_sole")[1],
            run[1.49].pose("r_sole")[1],
        )
    )
    assert abs(left - right) > 40
    assert left + right == pytest.approx(324.3, abs=1.5)
    assert left / (left + right) == pytest.approx(
        (at_right - centre) / (at_right - at_left), abs=0.02
    )


def test_one_foot_carries_the_whole_weight():
    run = Run(contacts__support=["l_sole"]).feed(ticks("one-foot", 9))
    assert np.linalg.norm(run.contacts(2)["l_foot"].wrench[:3]) == pytest.approx(
        324.3, abs=1
    )
    assert run.estimator.offsets.last_job.support_force == pytest.approx(324.3, abs=1)
    assert rms(run.errors(3)) < 0.06


def test_bad_samples_are_counted_and_left_out():
    def spoil(time, messages):
        during(0.3, 0.305, ARM_FT, put(0, math.nan))(time, messages)
        during(0.6, 0.605, ARM_FT, put(1, math.inf))(time, messages)

    run = Run().feed(ticks("still", 3), spoil)
    assert run.estimator.offsets.last_job.rejected_samples == 2
    assert rms(run.errors(1.5)) < 0.03


def test_an_accelerometer_in_the_wrong_unit_fails_the_weight_check():
    run = Run().feed(
        ticks("still", 3),
        during(0, 9, IMU, lambda message: [value / 9.81 for value in message]),
    )
    assert not run[2.9].ready
    assert "the robot weighs 324 N" in run.estimator.offsets.job.reason


def test_a_calibration_in_motion_is_refused_and_the_old_offsets_serve_throughout():
    run = Run(offsets__timeout=2).feed(ticks("swing", 9)[:500])
    job = run.estimator.offsets.start()
    with pytest.raises(InputError, match="running already"):
        run.estimator.offsets.start()
    run.feed(ticks("swing", 9)[500:])
    assert job.state == "refused"
    assert "is moving" in job.reason
    assert rms(run.errors(5)) < 0.05


def test_a_wrong_support_is_warned_of_and_can_be_undone():
    run = Run("standing").feed(ticks("balance", 4)[:150])
    job = run.estimator.offsets.start(supports=["root_link"], samples=50)
    run.feed(ticks("balance", 4)[150:250])
    assert job.state == "done"
    assert abs(run.contacts(2.4)["l_foot"].wrench[2]) < 10
    assert any("l_foot_ft's offset jumped by 16" in warning for warning in job.warnings)
    assert any(
        "calibrated on root_link, but estimating on l_sole, r_sole" in warning
        for warning in job.warnings
    )
    run.estimator.offsets.undo()
    assert run.feed(ticks("balance", 4)[250:]).contacts(2.6)["l_foot"].wrench[
        2
    ] == pytest.approx(-162, abs=3)


@pytest.mark.parametrize("key", ["calibration", "offsets__file"])
def test_stored_offsets_give_torques_at_once_unless_told_to_estimate(tmp_path, key):
    earlier = Run().feed(ticks("still", 3)).estimator
    path = tmp_path / "offsets.yaml"
    write_calibration(
        path,
        {
            name: earlier.offsets.correction.describe(i)
            for i, name in enumerate(earlier.sensor_names)
        },
    )
    assert rms(Run(**{key: path}).feed(ticks("still", 3)).errors(0, 0.5)) < 0.06
    assert (
        not Run(**{key: path}, offsets__at_startup="estimate")
        .feed(ticks("still", 3))[0.5]
        .ready
    )


def test_saved_offsets_of_another_matrix_are_not_used(tmp_path):
    other = SensorCalibration(matrix=(1.1 * np.eye(6)).tolist(), offset=(1,) * 6)
    write_calibration(tmp_path / "saved.yaml", {"l_arm_ft_sensor": other})
    estimator = Run(offsets__file=tmp_path / "saved.yaml").estimator
    assert not any(estimator.offsets.correction.has_offset)
    assert "another calibration" in "".join(estimator.journal.notes)


def test_a_touch_is_not_taken_for_an_offset():
    touched = ticks("still", 5, loads=(Press("left_forearm", -1, 2.5, 10.0),))
    run = Run().feed(touched)
    assert run.quality(2, "r_elbow") > run.quality(2, "l_elbow")
    assert rms(run.errors(4)) < 0.03
    run = Run().feed(touched[:200])
    job = run.estimator.offsets.start()
    run.feed(touched[200:220])
    assert job.reason == "the skin feels a touch on l_forearm"
    assert rms(run.feed(touched[220:]).errors(4)) < 0.03
    assert job.state == "done"


def test_gravity_in_another_unit_is_refused():
    with pytest.raises(InputError, match=r"about 9\.81; got 981"):
        Run().estimator.configure({"gravity": [0, 0, -981]})


@pytest.mark.parametrize(
    ("scenario", "true", "wrong"),
    [("one-foot", "l_sole", "root_link"), ("still", "root_link", "l_sole")],
)
def test_the_weight_in_the_offsets_gives_a_wrong_support_away(scenario, true, wrong):
    def hints(support):
        notes = (
            Run(contacts__support=[support])
            .feed(ticks(scenario, 1.2))
            .estimator.journal.notes
        )
        return [note for note in notes if "far smaller" in note]

    assert not hints(true)
    assert f"weight on {true}: is the support right?" in hints(wrong)[0]


def test_an_undo_restores_the_error_bars_and_a_second_one_is_refused():
    still = ticks("balance", 4)
    run = Run("standing").feed(still[:150])
    untouched = Run("standing").feed(still[:290])
    offsets = run.estimator.offsets
    offsets.start(supports=["root_link"], samples=50)
    run.feed(still[150:250])
    offsets.undo()
    with pytest.raises(InputError, match="only once"):
        offsets.undo()
    run.feed(still[250:290])
    assert offsets.calibrated_on == ("l_sole", "r_sole")
    np.testing.assert_allclose(run[2.85].torques, untouched[2.85].torques, atol=1e-6)
    np.testing.assert_allclose(run[2.85].torque_sd, untouched[2.85].torque_sd, rtol=0.1)
