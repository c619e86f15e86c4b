"""Which joints a hand-over changes, and the boards' replies that it reads."""

import pytest

from wbd_node.safety.hand_over import (
    feedback_users,
    in_torque_mode,
    maybe_in_torque_mode,
)
from wbd_node.wire.board_rpc import mode_list
from wbd_node.wire.bottle import parse_bottle


@pytest.mark.parametrize(
    ("modes", "use"),
    [
        (("torq", "stif"), "in torque mode"),
        (("torq", "comp"), "in torque mode"),
        (("pos", "comp"), "compliant"),
        (("vel", "comp"), "compliant"),
        (("", "comp"), "compliant"),
        (("posd", "stif"), None),
        (("idl", "comp"), None),
        (("hwfa", "comp"), None),
        (("cal", "comp"), None),
    ],
)
def test_which_modes_use_the_feedback(modes, use):
    users = feedback_users({"elbow": 1, "absent": 2}, [("torq", "comp"), modes])
    assert users == ({"elbow": use} if use else {})


def test_only_the_fed_axes_are_put_in_position_mode():
    assert in_torque_mode([0, 1, 5], ["posd", "torq", "torq"]) == [1]


def test_unreadable_modes_never_switch_a_motor_on():
    last_seen = ["pos", "idl", "torq", "hwfa", "cal", "vel"]
    assert maybe_in_torque_mode(range(6), last_seen) == [0, 2, 5]


@pytest.mark.parametrize(
    ("reply", "modes"),
    [
        ("[is] [cmds] ([pos] [torq]) [tsta] 8 1.5 [ok]", ["pos", "torq"]),
        ("([stif] [comp]) [tsta] 9 1.5 [ok]", ["stif", "comp"]),
        ("([ok]) (1718187123 1886220131)", ["stif", "comp"]),
        ("([err3]) (0 0)", None),
        ("[fail]", None),
        ("[ok]", None),
    ],
)
def test_modes_are_read_from_both_protocols(reply, modes):
    assert mode_list(parse_bottle(reply)) == modes
