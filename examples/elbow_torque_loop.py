"""Swing the simulated left elbow by torque control. It needs only YARP.

Each cycle reads the node's torque, compares it with the wanted one, and sends the motor
a voltage. docs/control.md says how to start the simulator and the node first.
"""

import math
import sys
import time

import yarp

ELBOW = 3  # its place on the left arm's board
SECONDS = 4.0
PATIENCE = 20.0  # s without a message
# The wanted torque is that of a soft spring, whose end swings to and fro.
STIFFNESS = 3.0  # Nm/rad
DAMPING = 0.15  # Nm s/rad
SWING = 0.3  # rad
SWING_HZ = 0.5
# The torque loop: feed-forward and PI.
VOLTS_PER_NM = 0.8
KP = 0.5  # Nm per Nm of error
KI = 12.0  # 1/s


def opened(port, name):
    if not port.open(name):
        sys.exit("cannot open a port: is yarpserver running?")
    return port


def connect(source, destination):
    if not yarp.Network.connect(source, destination, "tcp"):
        sys.exit(f"cannot connect {source} to {destination}: see docs/control.md")


def next_message(port):
    """The node falls silent when it distrusts a torque, so never wait for ever."""
    deadline = time.monotonic() + PATIENCE
    while (message := port.read(False)) is None:
        if time.monotonic() > deadline:
            sys.exit(f"nothing comes to {port.getName()}; ask `wbd-node status`")
        time.sleep(0.0005)
    return message


def read_torque():
    """The time in s, and the elbow's estimated torque in Nm."""
    message = next_message(torques)
    stamp = yarp.Stamp()
    torques.getEnvelope(stamp)
    return stamp.getTime(), message.get(1 + ELBOW).asFloat64()  # item 0 is a code


def read_encoder():
    """The elbow's angle in rad, and its speed in rad/s."""
    message = next_message(encoders)
    angles = message.get(0).asList()
    speeds = message.get(2).asList()
    return (math.radians(row.get(ELBOW).asFloat64()) for row in (angles, speeds))


def send_volts(volts):
    message = motor.prepare()
    message.fromString(f"(l_elbow {volts:.4f})")
    motor.write()


def set_mode(mode):
    request = yarp.Bottle()
    request.fromString(f"[set] [icmd] [cmod] {ELBOW} [{mode}]")
    board.write(request, yarp.Bottle())


yarp.Network.init()
torques = opened(yarp.BufferedPortBottle(), "/elbow/torques:i")
encoders = opened(yarp.BufferedPortBottle(), "/elbow/state:i")
motor = opened(yarp.BufferedPortBottle(), "/elbow/volts:o")
board = opened(yarp.RpcClient(), "/elbow/rpc:o")
# Only the simulator has this port, so a physical robot is never put into torque mode.
connect(motor.getName(), "/icub/sim/volts:i")
connect(board.getName(), "/icub/left_arm/rpc:i")
connect("/icub/left_arm/stateExt:o", encoders.getName())
connect("/wholeBodyDynamics/left_arm/Torques:o", torques.getName())

began, holding_torque = read_torque()
rest_angle, _ = read_encoder()
before = began
integral = 0.0
errors = []
angles = []
set_mode("torq")
try:
    while before - began < SECONDS:
        now, torque = read_torque()
        angle, speed = read_encoder()

        target = rest_angle + SWING * math.sin(math.tau * SWING_HZ * (now - began))
        wanted = holding_torque + STIFFNESS * (target - angle) - DAMPING * speed

        error = wanted - torque
        integral += error * (now - before)
        send_volts(VOLTS_PER_NM * (wanted + KP * error + KI * integral))

        before = now
        errors.append(error)
        angles.append(angle)
finally:
    set_mode("pos")
    for port in (motor, board, encoders, torques):
        port.close()
    yarp.Network.fini()

rms = math.sqrt(sum(error**2 for error in errors) / len(errors))
swing = math.degrees(max(angles) - min(angles))
print(f"simulated elbow: it swung by {swing:.0f} degrees")
print(f"estimated minus wanted torque: {rms:.3f} Nm RMS")
