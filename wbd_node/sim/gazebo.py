"""What Gazebo does differently from a robot, for the `gazebo` port layout.

It is as gz-sim 8 with gz-sim-yarp-plugins 0.5 behaves. The sensors have no noise and no
offsets, and there is no skin and no torque server.
"""

import time

from wbd_node.wire.bottle import OK, Items, Vocab

HEAD_EVERY = 2  # ticks
_FAIL = Vocab("fail")
# In a `stateExt:o` message: the motors' positions, speeds and accelerations, and PWM.
_INVALID_FIELDS = (6, 8, 10, 14)
_TORQUES = 12


def as_gazebo_sends(
    messages: dict[str, Items], torques: dict[str, list[float]], tick: int
) -> dict[str, Items]:
    """One tick's messages, with Gazebo's board fields and its slow head.

    Args:
        messages: By port, in the `current` layout. They are changed.
        torques: By part, the true ones in its board's order, Nm.
        tick: How many came before this one.
    """
    sent = {}
    for port, message in messages.items():
        part = port.split("/")[-2]
        if _is_board(port) and part == "head" and tick % HEAD_EVERY:
            continue
        if _is_board(port) and len(message) > max(_INVALID_FIELDS):
            for field in _INVALID_FIELDS:
                message[field : field + 2] = [0.0] * len(torques[part]), _FAIL
            message[_TORQUES : _TORQUES + 2] = torques[part], OK
        sent[port] = message
    return sent


def envelope(port: str, simulated: float, *, has_clock: bool) -> float:
    """The time in a message's envelope, s.

    Args:
        port: Its port.
        simulated: When it was measured.
        has_clock: Whether Gazebo itself runs with YARP_CLOCK.
    """
    if _is_board(port):
        return 0.0
    return simulated if has_clock else time.time()


def _is_board(port: str) -> bool:
    return port.endswith("/stateExt:o")
