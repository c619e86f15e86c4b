"""The controllers, closed on our estimates of the simulated robot."""

import json
from itertools import groupby

import numpy as np
import pytest

from tests.simulation import Run, ticks
from wbd_node import InputError
from wbd_node.contacts.stability import centre_of_pressure
from wbd_node.control.arm_tasks import ArmState, ArmTasks
from wbd_node.control.joint_torque import JointTorqueController, TorqueGains
from wbd_node.control.motor import Coupling, MotorModel
from wbd_node.control.motor_experiment import CONTROLLED_JOINTS
from wbd_node.control.whole_body import ComTarget, WholeBodyController, WholeBodyGains
from wbd_node.sim.scenarios import SCENARIOS, Press


def test_the_coupling_conserves_power():
    coupling = Coupling.of_icub(CONTROLLED_JOINTS)
    speeds, torques = np.random.default_rng(0).normal(size=(2, 23))
    motor_speeds = coupling.motor_motion(speeds)
    motor_power = motor_speeds @ coupling.motor_torques(torques)
    assert motor_power == pytest.approx(speeds @ torques)
    assert not np.allclose(motor_speeds[:3], speeds[:3])


def test_a_singular_coupling_is_refused():
    with pytest.raises(InputError, match="invertible"):
        Coupling(np.ones((2, 2)))


def test_a_saturated_motor_does_not_wind_up():
    none = np.zeros((2, 1))
    motor = MotorModel(kt=np.ones(1), kv=none, kc=none, inertia=np.zeros((1, 1)))
    loop = JointTorqueController(motor, Coupling(np.eye(1)), TorqueGains(max_volts=5))
    zero = np.zeros(1)
    for _ in range(200):
        assert loop.volts(desired=zero + 10, estimated=zero, speeds=zero) == [5]
    volts = loop.volts(desired=zero + 1, estimated=zero + 1, speeds=zero)
    assert volts == pytest.approx([1])


def test_a_touch_adds_its_arm_s_task_and_release_removes_it():
    loads = (Press("right_forearm", 1.5, 2.5, 6.0), Press("left_hand", 2.0, 3.0, 6.0))
    tasks = ArmTasks(6.0)
    states = []
    for estimate in Run().feed(ticks("still", 3.5, loads=loads)).estimates:
        tasks.update(estimate)
        states.append(tasks.state)
    assert [state for state, _ in groupby(states)] == [
        ArmState.NEITHER,
        ArmState.RIGHT,
        ArmState.BOTH,
        ArmState.LEFT,
        ArmState.NEITHER,
    ]


def test_a_target_out_of_reach_stays_within_soles_friction_and_torque_limits():
    run = Run("standing").feed(ticks("balance", 2.0))
    estimate = run[1.9]
    soles = estimate.situation.planes
    controller = WholeBodyController(
        run.estimator.robot, soles, CONTROLLED_JOINTS, WholeBodyGains(max_torque=15)
    )
    target = ComTarget(np.array([0.6, 0.3, 0.5]), np.zeros(3), np.zeros(3))
    posture = estimate.joint_positions[controller.joints]
    command = controller.command(estimate, target, posture)
    assert np.abs(command.torques).max() == pytest.approx(15, abs=1e-4)
    for sole, wrench in zip(soles, command.wrenches, strict=True):
        assert sole.margin(centre_of_pressure(wrench)) > 0.0079
        assert np.hypot(*wrench[:2]) <= sole.friction * wrench[2] + 1e-6


def summary_of_demo(cli, scenario, folder):
    """That of a run to the scenario's end."""
    cli("demo", "--scenario", scenario, "--out", folder)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["duration"] == pytest.approx(SCENARIOS[scenario].seconds, abs=0.1)
    return summary


def test_the_robot_balances_and_sways(cli, tmp_path):
    score = summary_of_demo(cli, "balance", tmp_path)["score"]
    assert score["com_error_m"] < 0.005
    assert score["min_cop_margin_m"] > 0
    assert score["motor_parameter_error_pct"] < 10


def test_the_robot_leans_on_a_table_until_the_scenario_ends(cli, tmp_path):
    score = summary_of_demo(cli, "table", tmp_path)["score"]
    assert score["left_arm_force_error_n"] < 0.5
    assert score["right_arm_force_error_n"] < 0.5
    # The encoders' steps make the force jitter, so single cycles are further off.
    assert score["worst_arm_force_error_n"] < 1.5
    assert score["min_cop_margin_m"] > 0
