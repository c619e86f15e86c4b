"""The stance, from loads alone. They are shares of the robot's weight."""

import numpy as np
import pytest

from wbd_node.contacts.feet import beyond_cone
from wbd_node.contacts.stance import Loads, SoleLoad, Stance

HANGING = ("root_link",)
STANDING = ("l_sole", "r_sole")


def loads(root, left, right, level=True, like_a_floor=True, seated=False):
    soles = {"l_sole": left, "r_sole": right}
    known = {n: SoleLoad(s, like_a_floor) for n, s in soles.items() if s is not None}
    return Loads(root, known, level, seated)


def followed(start, *stretches, period=0.01):
    """Each different stance in turn, over stretches of (seconds, loads)."""
    stance = Stance(start)
    seen = [set(start)]
    now = 0.0
    for seconds, present in stretches:
        for _ in range(round(seconds / period)):
            now += period
            stance = stance.after(present, now)
            if set(stance.bearing) != seen[-1]:
                seen.append(set(stance.bearing))
    return seen


@pytest.mark.parametrize("period", [0.001, 0.01, 0.02])
def test_a_strike_that_bounces_is_one_landing(period):
    strike = (0.02, loads(0, 0.6, 0.6))
    bounce = (0.06, loads(0, 1.0, 0.0))
    seen = followed(("l_sole",), strike, bounce, strike, bounce, strike, period=period)
    assert seen == [{"l_sole"}, {*STANDING}]


@pytest.mark.parametrize("start", [HANGING, ("l_sole",)])
def test_under_a_fifth_of_the_weight_on_a_hanging_foot_is_no_floor(start):
    is_hanging = start == HANGING
    pushed = loads(0.81 * is_hanging, 0.81 * (not is_hanging), 0.19, level=is_hanging)
    assert followed(start, (2.0, pushed)) == [set(start)]


def test_a_hard_push_that_no_floor_could_give_is_none():
    assert followed(HANGING, (1.0, loads(1, 0, 0.5, like_a_floor=False))) == [
        {*HANGING}
    ]


def test_two_soles_at_one_height_show_the_floor_sooner():
    assert followed(HANGING, (0.01, loads(0.7, 0.15, 0.15)))[-1] == {
        *HANGING,
        *STANDING,
    }


def test_ringing_in_the_trunk_is_no_crane():
    ringing = [(0.05, loads(sign * 0.4, 0.5, 0.5)) for sign in (1, -1) * 10]
    assert followed(STANDING, *ringing) == [{*STANDING}]


def test_a_load_on_the_trunk_that_the_soles_do_not_lose_is_no_crane():
    assert followed(STANDING, (1.0, loads(0.3, 0.5, 0.5))) == [{*STANDING}]


def test_a_lifted_foot_ends_although_its_offset_is_off():
    assert followed(STANDING, (0.1, loads(0, 0.88, 0.12, level=False)))[-1] == {
        "l_sole"
    }


def test_a_sole_that_is_not_measured_stays_as_it_was():
    assert followed(STANDING, (1.0, loads(None, None, 0.0)))[-1] == {"l_sole"}


def test_with_no_foot_down_the_root_bears_unless_there_is_a_seat():
    assert followed(STANDING, (0.1, loads(0, 0, 0)))[-1] == {*HANGING}
    assert followed(STANDING, (0.1, loads(0, 0, 0, seated=True)))[-1] == set()


def test_a_foot_that_has_lost_its_load_is_at_once_not_the_still_one():
    assert Stance(STANDING).after(loads(0, 0, 1), 0.0).bearing == ("r_sole", "l_sole")


def test_a_cone_takes_the_nearest_force_that_it_holds():
    axis = np.array([0.0, 0.0, 1.0])
    for force in np.random.default_rng(0).normal(size=(200, 3)):
        left = beyond_cone(force, axis, 0.5)
        taken = force - left
        assert np.hypot(*taken[:2]) <= 0.5 * taken[2] + 1e-12
        assert left @ taken == pytest.approx(0, abs=1e-12)
        assert 0.5 * np.hypot(*left[:2]) <= -left[2] + 1e-12
