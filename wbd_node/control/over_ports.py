"""The joint torque loop as a process of its own, between the node's ports and the
simulator's.
"""

import json
import time

import numpy as np

from wbd_node.control.joint_torque import JointTorqueController, TorqueGains
from wbd_node.control.motor import Coupling, MotorModel
from wbd_node.control.tracking import TRACKED_JOINTS, TrackingTask
from wbd_node.errors import WbdError
from wbd_node.messages.snapshot import Scene
from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.settings import Settings
from wbd_node.transport import network
from wbd_node.transport.client import Subscription
from wbd_node.transport.ports import Output, PortSet
from wbd_node.wire.board_rpc import POSITION, TORQUE
from wbd_node.wire.bottle import Vocab

PATIENCE = 20.0  # s without an estimate
POLL_SECONDS = 0.0005
# kp is half the best in lock-step, since ports add delay.
GAINS = TorqueGains(kp=0.5, friction_share=0.9, sharpness=15.0)


def track_over_ports(
    settings: Settings, motors: MotorModel, seconds: float
) -> tuple[float, float]:
    """Run the tracking task on the simulator, with the torques of a running node.

    Args:
        settings: They name the robot and the node.
        motors: Those of `TRACKED_JOINTS`.
        seconds: How long to track, in the robot's time.

    Returns:
        The RMS of the true tracking error, and of the change in torque that was asked
        for, Nm.

    Raises:
        WbdError: If the robot is not the simulator, or the node gives no torques.
    """
    network.require_name_server()
    robot = f"/{settings.robot}"
    # Only the simulator has this port, so a physical robot is never put into torque
    # mode.
    if not network.is_alive(f"{robot}/sim/volts:i"):
        raise WbdError(
            f"{robot} is not the simulated iCub; start `wbd-node sim --scenario still`"
        )
    with PortSet() as ports:
        scenes = Subscription(ports, f"{settings.name}/snapshot:o")
        truths = Subscription(ports, f"{robot}/sim/truth:o", keep_all=True)
        volts = ports.add(Output("/torqueLoop/volts:o"))
        network.connect(volts.name, f"{robot}/sim/volts:i")
        try:
            asked = _control(robot, scenes, truths, volts, motors, seconds)
        finally:
            _set_mode(robot, POSITION)
        errors = _tracking_errors(truths, asked)
    error_rms = np.sqrt(np.mean(np.square(errors)))
    asked_rms = np.sqrt(np.var(list(asked.values()), axis=0).mean())
    return float(error_rms), float(asked_rms)


def _control(
    robot: str,
    scenes: Subscription,
    truths: Subscription,
    volts: Output,
    motors: MotorModel,
    seconds: float,
) -> dict[int, Array]:
    """Close the loop. Returns the torques that were asked for, by millisecond."""
    controller = JointTorqueController(motors, Coupling.of_icub(TRACKED_JOINTS), GAINS)
    asked: dict[int, Array] = {}
    task = None
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        if task is None:
            # Reading connects. The truth serves only the score, after the loop.
            truths.read()
        scene = _usable_scene(scenes)
        if scene is None or _millisecond(scene.time) in asked:
            time.sleep(POLL_SECONDS)
            continue
        deadline = time.monotonic() + PATIENCE
        joints = [scene.joint_names.index(name) for name in TRACKED_JOINTS]
        positions = np.take(scene.joint_positions, joints)
        speeds = np.take(scene.joint_velocities, joints)
        torques = np.take(scene.torques, joints)
        if task is None:
            task = TrackingTask(scene.time, positions, torques)
            _set_mode(robot, TORQUE)
        desired = task.desired(scene.time, positions, speeds)
        asked[_millisecond(scene.time)] = desired
        command = controller.volts(desired=desired, estimated=torques, speeds=speeds)
        volts.send(list(zip(TRACKED_JOINTS, command.tolist(), strict=True)), scene.time)
        if scene.time - task.began >= seconds:
            return asked
    raise WbdError("the node gives no torques; start `wbd-node run`")


def _usable_scene(scenes: Subscription) -> Scene | None:
    """The node's newest message, if there is one and all its torques are valid."""
    message = scenes.read()
    if not message:
        return None
    scene = Scene.from_json(message[0])
    return scene if all(scene.quality) else None


def _tracking_errors(truths: Subscription, asked: dict[int, Array]) -> list[Array]:
    """True minus desired torques, for each period in which some were asked for."""
    errors = []
    while message := truths.read():
        truth = json.loads(message[0])
        desired = asked.get(_millisecond(truth["time"]))
        if desired is not None:
            true = np.array([truth["torques"][name] for name in TRACKED_JOINTS])
            errors.append(true - desired)
    return errors


def _millisecond(seconds: float) -> int:
    """A key under which the node's and the simulator's stamps of one period match."""
    return round(1000 * seconds)


def _set_mode(robot: str, mode: Vocab) -> None:
    set_control_mode = [Vocab("set"), Vocab("icmd"), Vocab("cmod")]
    for part, joints in icub.PARTS.items():
        for name in set(joints) & set(TRACKED_JOINTS):
            request = [*set_control_mode, joints.index(name), mode]
            network.ask(f"{robot}/{part}/rpc:i", request)
