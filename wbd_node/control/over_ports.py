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
from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.settings import Settings
from wbd_node.transport import network
from wbd_node.transport.client import Subscription
from wbd_node.transport.ports import Output, PortSet
from wbd_node.wire.board_rpc import POSITION, TORQUE
from wbd_node.wire.bottle import Vocab
from wbd_node.wire.snapshot import Scene

PATIENCE = 20.0  # s without an estimate
# half the best kp in lock-step: ports add delay
GAINS = TorqueGains(kp=0.5, friction_share=0.9, sharpness=15.0)


def track_over_ports(
    settings: Settings, motors: MotorModel, seconds: float
) -> tuple[float, float]:
    """Returns the RMS of the true tracking error, and of the change in torque that was
    asked for, in Nm.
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
        errors = []
        while message := truths.read():
            truth = json.loads(message[0])
            if (desired := asked.get(round(truth["time"], 3))) is not None:
                errors.append(
                    [truth["torques"][name] for name in TRACKED_JOINTS] - desired
                )
    return float(np.sqrt(np.mean(np.square(errors)))), float(
        np.sqrt(np.var(list(asked.values()), axis=0).mean())
    )


def _control(
    robot: str,
    scenes: Subscription,
    truths: Subscription,
    volts: Output,
    motors: MotorModel,
    seconds: float,
) -> dict[float, Array]:
    controller = JointTorqueController(motors, Coupling.of_icub(TRACKED_JOINTS), GAINS)
    asked: dict[float, Array] = {}
    task, began, usable_at = None, 0.0, time.monotonic()
    while time.monotonic() - usable_at < PATIENCE:
        if task is None:
            # connects; the truth is read for the score only, after the loop
            truths.read()
        message = scenes.read()
        scene = Scene.from_json(message[0]) if message else None
        if scene is None or not all(scene.quality) or round(scene.time, 3) in asked:
            time.sleep(0.0005)
            continue
        usable_at, index = (
            time.monotonic(),
            [scene.joint_names.index(name) for name in TRACKED_JOINTS],
        )
        positions, speeds, torques = (
            np.take(v, index)
            for v in (scene.joint_positions, scene.joint_velocities, scene.torques)
        )
        if task is None:
            task, began = TrackingTask(scene.time, positions, torques), scene.time
            _set_mode(robot, TORQUE)
        desired = asked[round(scene.time, 3)] = task.desired(
            scene.time, positions, speeds
        )
        command = controller.volts(desired=desired, estimated=torques, speeds=speeds)
        volts.send(list(zip(TRACKED_JOINTS, command.tolist(), strict=True)), scene.time)
        if scene.time - began >= seconds:
            return asked
    raise WbdError("the node gives no torques; start `wbd-node run`")


def _set_mode(robot: str, mode: Vocab) -> None:
    for part, joints in icub.PARTS.items():
        for name in set(joints) & set(TRACKED_JOINTS):
            request = [
                Vocab("set"),
                Vocab("icmd"),
                Vocab("cmod"),
                joints.index(name),
                mode,
            ]
            network.ask(f"{robot}/{part}/rpc:i", request)
