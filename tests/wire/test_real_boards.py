"""What real boards send: uncalibrated joints, motor positions, their own clocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.generated_humanoid import write_humanoid
from tests.simulation import Run, simulated, ticks, write_recording
from wbd_node import Estimator, load_settings
from wbd_node.compat.dialect_outputs import FilteredInertial
from wbd_node.messages.joint_states import JointStates
from wbd_node.recording.sample_writer import SampleWriter
from wbd_node.recording.timeline import Timeline
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS
from wbd_node.wire.bottle import FAIL
from wbd_node.wire.decoding import MOTOR_POSITIONS, SIX_AXIS
from wbd_node.wire.stamps import SensorClock

WRIST = {"l_wrist_prosup", "l_wrist_pitch", "l_wrist_yaw"}
DATE = 1.7e9


def sample_of(link, tick):
    return link.sample(tick.messages, tick.truth.time)


def test_a_joint_that_is_left_out_does_not_reject_its_board(tmp_path):
    robot = simulated(generation="current")
    robot.drives.left_out = set(map(robot.body.joint_names.index, WRIST))
    estimator = Estimator(load_settings())
    sample = sample_of(DirectLink(estimator), robot.tick())
    assert sample.uncalibrated_joints == WRIST
    assert not sample.rejected

    writer = SampleWriter(estimator.robot, estimator.settings, [])
    list(writer.write(tmp_path, [sample]))
    replayed = next(Timeline(tmp_path, estimator).samples())
    assert replayed.uncalibrated_joints == WRIST
    assert_allclose(replayed.motor_positions, sample.motor_positions)


def test_a_homing_board_is_told_from_one_that_is_left_out():
    states = JointStates()

    def note(part, *modes, held=()):
        states.note(part, {f"{part}{i}": mode for i, mode in enumerate(modes)}, held)
        return states.homing, states.uncalibrated

    note("arm", "cfgn", "cfgn")
    assert note("leg", "cfgn", "cfgn") == ({"arm", "leg"}, set())
    assert note("leg", "cal", "cfgn") == ({"leg"}, {"arm0", "arm1"})
    assert note("leg", "pos", "cfgn") == (set(), {"arm0", "arm1", "leg1"})
    assert note("leg", "pos", "cal", held=["leg1"]) == (set(), {"arm0", "arm1"})
    assert note("leg", "cfgn", "cfgn")[0] == {"arm", "leg"}
    assert note("arm", "pos", "hwfa") == ({"leg"}, set())
    assert states.faulted == {"arm1"}


def test_motor_positions_are_replayed_where_they_are_valid(tmp_path):
    def spoil(_, messages):
        messages["/icub/head/stateExt:o"][MOTOR_POSITIONS] = [0.0] * 6
        messages["/icub/torso/stateExt:o"][MOTOR_POSITIONS + 1] = FAIL
        messages["/icub/left_arm/stateExt:o"][MOTOR_POSITIONS] = [1.0]

    folder = write_recording(tmp_path, "still", 0.05, spoil, generation="current")
    estimator = Estimator(load_settings())
    sample = next(Timeline(folder, estimator).samples())
    assert not sample.rejected
    for part, span in estimator.robot.parts.items():
        is_spoiled = part in ("head", "torso", "left_arm")
        assert set(np.isnan(sample.motor_positions[span])) == {is_spoiled}
    leg = estimator.robot.parts["left_leg"]
    geared_down = sample.motor_positions[leg] / 100
    assert_allclose(geared_down, sample.joint_positions[leg], atol=0.01)


@pytest.mark.parametrize("uptime", [40.0, 1500.0, 2e5])
def test_microseconds_since_boot_become_the_envelopes_time(uptime):
    clock = SensorClock()
    delays = [0.004, 0.001, 0.007, 0.002, 0.3, 0.3]
    for step, delay in enumerate(delays):
        time = 0.01 * step
        stamp = clock.seconds(1e6 * (uptime + time), DATE + time + delay)
        assert 0 < stamp - (DATE + time) < 0.005
    assert clock.seconds(1e6 * (uptime + time), DATE + 1) == stamp
    rebooted = clock.seconds(3e6, DATE + 9)
    assert rebooted == pytest.approx(DATE + 9, abs=1e-5)


@pytest.mark.parametrize(
    ("start", "unit"), [(DATE, 1), (DATE, 1e3), (DATE, 1e9), (5.0, 1), (DATE / 2, 1)]
)
def test_a_date_or_a_simulator_s_time_is_kept(start, unit):
    clock = SensorClock()
    stamps = [clock.seconds(unit * (start + 0.01 * i), DATE + 3) for i in range(4)]
    assert stamps[1:] == pytest.approx(start + 0.01 * np.arange(1, 4), abs=1e-5)


def test_an_ergocub_s_estimates_are_stamped_in_seconds(tmp_path):
    model = str(write_humanoid(tmp_path / "model.urdf"))
    robot = SimulatedIcub(SCENARIOS["still"], model, robot="ergocub")
    simulation = list(robot.ticks(0.1))
    port = next(iter(robot.messages.ft_ports))
    assert simulation[0].messages[port][SIX_AXIS][0][1] > 1e9
    run = Run(model=model).feed(simulation)
    assert run.estimates[-1].stamp == pytest.approx(simulation[-1].truth.time)
    assert not run.faults


@pytest.mark.parametrize(
    "server", ["waist/xsens_inertials", "xsens_inertial", "waist/inertials"]
)
def test_an_icub_s_waist_imu_is_found_under_each_of_its_names(server):
    waist = {"model": "iCubGenova02", "imu_frame": "root_link_imu_frame"}
    link = DirectLink(Estimator(load_settings(overrides=waist)))
    message = ticks(until=0.01, generation="current")[0].messages
    imu = message["/icub/head/inertials/measures:o"]
    sample = link.sample({f"/icub/{server}/measures:o": imu}, 1000.0)
    assert np.linalg.norm(sample.accelerometer) == pytest.approx(9.81, abs=0.1)


def test_the_filtered_imu_goes_on_through_a_dropout():
    def drop(time, messages):
        if time > 1.5:
            del messages["/icub/inertial"]

    run = Run().feed(ticks(until=1.5))
    port = FilteredInertial(run.estimator)
    before = port(run.estimates[-1])
    for tick in ticks(until=2.2)[150:]:
        message = port(run.feed([tick], drop).estimates[-1])
        assert message[:3] == pytest.approx(before[:3], abs=0.1)
    assert "imu" in dict(run.faults)
