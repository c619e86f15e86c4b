"""The client of one board, against the simulated boards' ports and with no node."""

import pytest

from tests.live.benches import Bench, feedback
from tests.live.lab import wait_until
from wbd_node.node import controllers
from wbd_node.node.guardian.client import Guardianship
from wbd_node.safety.hand_over import HandOverState
from wbd_node.sim.boards import SimulatedBoard
from wbd_node.sim.server import follow_wall_clock
from wbd_node.transport.board_link import NoAnswerError
from wbd_node.transport.clock import Clock
from wbd_node.wire.bottle import Vocab

SAFE = ("pos", "stif")


@pytest.mark.parametrize("streaming", [True, False])
@pytest.mark.parametrize("generation", ["legacy", "current", "yarp4"])
def test_a_mode_that_changed_just_before_is_not_missed(lab, generation, streaming):
    bench = Bench(lab, generation)
    bench.drives.set_control_mode(lab.joint("l_wrist_prosup"), "idl")
    bench.stream()
    for name in ("l_elbow", "r_elbow"):
        bench.drives.set_torque_mode(lab.joint(name), True)
    bench.drives.set_compliant(lab.joint("l_shoulder_roll"), True)
    bench.board.hand_over()
    bench.reach(HandOverState.DONE, streaming=streaming)
    assert lab.modes("l_elbow") == SAFE
    assert lab.modes("l_shoulder_roll") == SAFE
    assert lab.modes("l_wrist_prosup")[0] == "idl"
    assert lab.modes("r_elbow")[0] == "torq"


@pytest.mark.parametrize("generation", ["current", "yarp4"])
def test_a_failed_hand_over_is_retried_until_it_succeeds(lab, generation):
    bench = Bench(lab, generation)
    bench.drives.set_torque_mode(lab.joint("l_elbow"), True)
    bench.stream()
    lab.fault("left_arm lost_rpc")
    bench.board.hand_over()
    bench.reach(HandOverState.FAILED)
    assert "its board" in bench.board.hand_over_problem
    assert lab.modes("l_elbow")[0] == "torq"
    lab.fault("clear")
    bench.reach(HandOverState.DONE)
    assert lab.modes("l_elbow") == SAFE
    assert not bench.board.hand_over_problem


def test_a_late_retry_does_not_act_on_old_modes(lab, monkeypatch):
    """A restarted YARP 4 board answers before its stream is read again."""
    monkeypatch.setattr("wbd_node.transport.board_hand_over.FORCING_TIME", 0.0)
    bench = Bench(lab, "yarp4")
    bench.stream()
    lab.fault("left_arm lost_rpc")
    bench.board.hand_over()
    bench.reach(HandOverState.FAILED)
    bench.drives.set_control_mode(lab.joint("l_elbow"), "idl")
    lab.fault("clear")
    wait_until(lambda: "control modes" in bench.board.hand_over_problem, seconds=20)
    bench.reach(HandOverState.DONE)
    assert lab.modes("l_elbow")[0] == "idl"


def test_a_yarp_4_board_that_may_be_detached_is_stiffened_by_joint(lab, monkeypatch):
    """YARP 4.0's detached remapper refuses to be read, and crashes on the group."""
    answer = SimulatedBoard.answer_thrift
    methods = []

    def refuse_to_be_read(board, request):
        methods.append(request[0])
        if request == ["getInteractionModesAllRPC"]:
            return [[Vocab("err1")], [0] * 16]
        return answer(board, request)

    monkeypatch.setattr(SimulatedBoard, "answer_thrift", refuse_to_be_read)
    bench = Bench(lab, "yarp4")
    bench.drives.set_compliant(lab.joint("l_elbow"), True)
    bench.stream()
    bench.board.hand_over()
    bench.reach(HandOverState.FAILED)
    assert "setInteractionModesGroupRPC" not in methods
    assert lab.modes("l_elbow") == SAFE


def test_a_part_that_is_armed_during_the_exit_is_still_handed_over(lab):
    bench = Bench(lab, "current", prefix="/absent")
    ports = bench.fail_while_feeding("/leaving")
    ports.hand_over_all()
    ports.publish(feedback("left_arm"))
    assert bench.board.hand_over_state is HandOverState.FAILED


def test_a_part_that_is_fed_before_its_hand_over_ends_is_warned_of(lab, caplog):
    """A board that wakes up obeys the first command, and never gets the second."""
    bench = Bench(lab, "current", prefix="/absent")
    ports = bench.fail_while_feeding("/returning")
    ports.publish(feedback("left_arm"))
    ports.publish(feedback("left_arm"))
    assert bench.board.hand_over_state is HandOverState.NONE
    assert caplog.text.count("left_arm is fed again before its hand-over") == 1


def test_a_node_that_feeds_nothing_may_rest_while_it_retries(lab, monkeypatch):
    monkeypatch.setattr(controllers, "HAND_OVER_WAIT", 0.0)
    bench = Bench(lab, "current", prefix="/absent")
    ports = bench.fail_while_feeding("/resting")
    clock = Clock(lab.ports, "/resting")
    guardian = Guardianship(bench.estimator, bench.assembler, ports, clock, 2)
    lab.callback(guardian.dismiss)
    guardian.beat()
    pulse = guardian._keeper.pulse
    assert pulse.last_beat(bench.estimator.robot.parts)[1] == ["left_arm"]
    wait_until(lambda: pulse.looks > 6)
    assert not guardian.has_overslept()


def test_a_cancelled_hand_over_leaves_the_joints_alone(lab):
    bench = Bench(lab, "current")
    bench.drives.set_torque_mode(lab.joint("l_elbow"), True)
    bench.stream()
    lab.fault("left_arm lost_rpc")
    bench.board.hand_over()
    bench.reach(HandOverState.FAILED)
    bench.board.cancel_hand_over()
    wait_until(bench.board.idle.is_set)
    lab.fault("clear")
    modes = wait_until(bench.board.link.control_modes)
    assert modes[3] == ("torq", "stif")
    assert bench.board.hand_over_state is HandOverState.NONE


@pytest.mark.parametrize("generation", ["current", "yarp4"])
def test_a_lost_name_is_an_error_and_can_be_asked_for_again(lab, generation):
    board = Bench(lab, generation).board
    lab.fault("left_arm lost_names")
    with pytest.raises(NoAnswerError, match="left_arm"):
        board.link.axis_names()
    # This is answered only when the board is done with the lost request.
    port = "rpc:i" if generation == "current" else "nws/rpc:i"
    assert lab.ask("help", f"/icub/left_arm/{port}")
    assert board.link.axis_names()[3] == "l_elbow"


def test_a_board_with_no_rpc_port_has_no_names_and_no_modes(lab):
    board = Bench(lab, "current", prefix="/absent").board
    assert board.link.axis_names() is None
    assert board.link.control_modes() is None


def test_a_homing_board_says_so_when_asked(lab):
    bench = Bench(lab, "legacy")
    lab.fault("left_arm homing")
    bench.stream()
    assert wait_until(bench.board.link.control_modes)[0] == ("cfgn", "stif")


def test_the_simulator_s_stamps_catch_up_after_a_stall(lab):
    lab.start_robot()
    last = lab.robot.tick().truth.time
    follow_wall_clock(lab.robot, last + 0.013)
    assert lab.robot.tick().truth.time == pytest.approx(last + 0.01)
    follow_wall_clock(lab.robot, last + 0.502)
    assert lab.robot.tick().truth.time == pytest.approx(last + 0.5)


def test_a_joint_that_enters_torque_mode_between_two_questions_is_seen_in_it(
    lab, monkeypatch
):
    """Else it would pass for a compliant joint, and keep a gravity offset."""
    bench = Bench(lab, "legacy")
    link = bench.board.link
    wait_until(link.control_modes)
    ask = link.ask

    def ask_and_switch(request):
        reply = ask(request)
        bench.drives.set_torque_mode(lab.joint("l_elbow"), True)
        bench.drives.compliant[lab.joint("l_elbow")] = True
        return reply

    monkeypatch.setattr(link, "ask", ask_and_switch)
    assert link.control_modes()[3][0] == "torq"
