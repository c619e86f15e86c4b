"""The controllers, closed on our estimates of the simulated robot."""

import json

import numpy as np
import pytest

from tests.simulation import Run, ticks
from wbd_node import InputError
from wbd_node.contacts.stability import centre_of_pressure
from wbd_node.control.arm_tasks import ArmTasks
from wbd_node.control.joint_torque import JointTorqueController, TorqueGains
from wbd_node.control.motor import Coupling, MotorModel
from wbd_node.control.motor_experiment import CONTROLLED_JOINTS
from wbd_node.control.whole_body import ComTarget, WholeBodyController, WholeBodyGains
from wbd_node.sim.scenarios import Press


def test_the_coupling_conserves_power():
    coupling, (speeds, torques) = (
        Coupling.of_icub(CONTROLLED_JOINTS),
        np.random.default_rng(0).normal(size=(2, 23)),
    )
    assert coupling.motor_motion(speeds) @ coupling.motor_torques(
        torques
    ) == pytest.approx(speeds @ torques)
    assert not np.allclose(coupling.motor_motion(speeds)[:3], speeds[:3])
    with pytest.raises(InputError, match="invertible"):
        Coupling(np.ones((2, 2)))


def test_a_saturated_motor_does_not_wind_up():
    motors = MotorModel(
        np.ones(1), np.zeros((2, 1)), np.zeros((2, 1)), np.zeros((1, 1))
    )
    loop, still = (
        JointTorqueController(motors, Coupling(np.eye(1)), TorqueGains(max_volts=5)),
        np.zeros(1),
    )
    assert {
        loop.volts(desired=still + 10, estimated=still, speeds=still)[0]
        for _ in range(200)
    } == {5}
    assert loop.volts(desired=still + 1, estimated=still + 1, speeds=still)[
        0
    ] == pytest.approx(1)


def test_a_touch_adds_its_arm_s_task_and_release_removes_it():
    loads = (Press("right_forearm", 1.5, 2.5, 6.0), Press("left_hand", 2.0, 3.0, 6.0))
    tasks, states = ArmTasks(6.0), []
    for estimate in Run().feed(ticks("still", 3.5, loads=loads)).estimates:
        tasks.update(estimate)
        states += [tasks.state] * (states[-1:] != [tasks.state])
    assert states == ["S2", "S3", "S5", "S4", "S2"]


def test_a_target_out_of_reach_stays_within_soles_friction_and_torque_limits():
    run = Run("standing").feed(ticks("balance", 2.0))
    soles = run[1.9].situation.planes
    controller = WholeBodyController(
        run.estimator.robot, soles, CONTROLLED_JOINTS, WholeBodyGains(max_torque=15)
    )
    command = controller.command(
        run[1.9],
        ComTarget(np.array([0.6, 0.3, 0.5]), np.zeros(3), np.zeros(3)),
        run[1.9].joint_positions[controller.joints],
    )
    assert np.abs(command.torques).max() == pytest.approx(15, abs=1e-4)
    for sole, wrench in zip(soles, command.wrenches, strict=True):
        assert (
            sole.margin(centre_of_pressure(wrench)) > 0.0079
            and np.hypot(*wrench[:2]) <= sole.friction * wrench[2] + 1e-6
        )


def test_the_robot_balances_and_sways(cli, tmp_path):
    cli("demo", "--scenario", "balance", "--out", tmp_path)
    score = json.loads((tmp_path / "summary.json").read_text())["score"]
    assert (
        score["com_error_m"] < 0.005
        and score["min_cop_margin_m"] > 0
        and score["motor_parameter_error_pct"] < 10
    )


def test_the_robot_leans_on_a_table(cli, tmp_path):
    cli("demo", "--scenario", "table", "--seconds", 13, "--out", tmp_path)
    score = json.loads((tmp_path / "summary.json").read_text())["score"]
    assert max(score["left_arm_force_error_n"], score["right_arm_force_error_n"]) < 0.5
    assert score["worst_arm_force_error_n"] < 1 and score["min_cop_margin_m"] > 0
