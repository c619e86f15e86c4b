"""skinManager's events move the contacts of the graph."""

import numpy as np
import pytest

from tests.simulation import Run, rms, ticks
from wbd_node.model import icub
from wbd_node.sim.scenarios import Press, Push

SKIN_MANAGER_PORT = "/skinManager/skin_events:o"
PAYLOAD = (Push("l_hand_dh_frame", 1.5, 9.0, (0.0, 4.9, 0.0)),)
FOREARM = (Press("left_forearm", 1.5, 3.5, 10.0),)


def event(
    part="left_forearm",
    point=(0.03, -0.06, 0.02),
    normal=(0.9, 0.1, 0.4),
    taxels=range(6),
):
    patch = icub.SKIN_PATCHES[part]
    header = [7, patch.body_part, patch.link_number, patch.number]
    return [
        header,
        list(point),
        [0.0] * 3,
        [0.0] * 3,
        list(point),
        list(normal),
        list(taxels),
        20.0,
    ]


def inject(*events, when=lambda time: time >= 2):
    def tamper(time, messages):
        if SKIN_MANAGER_PORT in messages and when(time):
            messages[SKIN_MANAGER_PORT] += events

    return tamper


def test_a_touch_takes_over_its_own_subgraph_only_and_gives_it_back():
    run = Run().feed(ticks("touch"))
    assert {link: contact.source for link, contact in run.contacts(9).items()} == {
        "root_link": "support",
        "l_forearm": "skin",
        "r_lower_leg": "skin",
        **dict.fromkeys(("r_hand", "l_lower_leg", "l_foot", "r_foot"), "assumed"),
    }
    assert not run.contacts(11.5, "skin")
    assert "l_hand" in run.contacts(11.5)
    assert rms(run.errors(3)) < 0.024
    for link in ("l_forearm", "r_lower_leg"):
        assert (
            np.linalg.norm(
                run.contacts(9)[link].wrench[:3] - run.truths[900].wrenches[link][:3]
            )
            < 2
        )


def test_a_sliding_touch_keeps_its_id():
    run = Run().feed(ticks("touch"))
    early, late = (run.contacts(time)["l_forearm"] for time in (7, 9.8))
    assert early.id == late.id != run.contacts(9)["r_lower_leg"].id
    assert np.linalg.norm(late.point - early.point) == pytest.approx(0.048, abs=0.003)


def test_without_the_skin_the_wrist_takes_a_false_torque():
    felt, unfelt = (
        Run(skin__enabled=on).feed(ticks("still", 4, loads=FOREARM))
        for on in (True, False)
    )
    wrist = ["l_wrist_pitch", "l_wrist_yaw"]
    assert rms(felt.errors(2, 3, wrist)) < 0.01 < 0.2 < rms(unfelt.errors(2, 3, wrist))


@pytest.mark.parametrize("part", icub.SKIN_PATCHES)
def test_every_skin_part_lands_where_it_was_pressed(part):
    run = Run().feed(ticks("still", 1.5, loads=(Press(part, 1.2, 2.0, 10.0),)))
    ((link, contact),) = run.contacts(1.49, "skin").items()
    assert set(run.truths[-1].wrenches) == {"root_link", link}
    if part == "torso":
        assert not contact.wrench.any()
        assert run.contacts(1.49)["root_link"].source == "support"
        assert any("frame is unknown" in note for note in run.estimator.journal.notes)
    else:
        # a force at the right point has no moment about it
        assert np.linalg.norm(contact.wrench[3:]) < 0.25


@pytest.mark.parametrize(
    "phantom",
    [
        inject(event(taxels=[3]), when=lambda time: time % 0.5 < 0.2 and time > 2),
        inject(event(point=(0, 0, 0))),
        inject(event(), when=lambda time: time == 2.5),
        inject(event(point=(np.nan, 0, 0))),
    ],
    ids=["one taxel", "zero position", "one message", "not a number"],
)
def test_a_phantom_does_not_step_the_torques(phantom):
    clean, haunted = (
        Run().feed(ticks("still", 4, loads=PAYLOAD), tamper)
        for tamper in (None, phantom)
    )
    assert np.array_equal(clean.errors(1.5), haunted.errors(1.5))


def test_min_taxels_lets_a_single_taxel_in():
    run = Run(skin__min_taxels=1).feed(ticks("still", 3), inject(event(taxels=[3])))
    assert "l_forearm" in run.contacts(2.5, "skin")


@pytest.mark.parametrize("item", [1, 5], ids=["position", "normal"])
def test_a_zero_in_the_middle_of_a_touch_changes_nothing(item):
    def blank(time, messages):
        for contact in messages.get(SKIN_MANAGER_PORT, ()) if 2 <= time < 2.5 else ():
            contact[item] = [0.0] * 3

    two = (*FOREARM, Press("left_upper_arm", 1.5, 3.5, 6.0))
    clean, blanked = (
        Run().feed(ticks("still", 4, loads=two), tamper) for tamper in (None, blank)
    )
    assert np.abs(clean.errors(1.5) - blanked.errors(1.5)).max() < 1e-6


@pytest.mark.parametrize(
    "silence",
    [
        lambda messages: messages[SKIN_MANAGER_PORT].clear(),
        lambda m: m.pop(SKIN_MANAGER_PORT),
    ],
)
def test_a_silent_skin_keeps_a_load_that_the_ft_still_shows(silence):
    run = Run().feed(
        ticks("still", 4, loads=FOREARM),
        lambda t, m: SKIN_MANAGER_PORT in m and t > 2 and silence(m),
    )
    assert "l_forearm" in run.contacts(3.3, "skin")
    assert not run.contacts(3.7, "skin")


@pytest.mark.parametrize(("timeout", "kept"), [(0.2, False), (1.0, True)])
def test_a_touch_with_no_load_ends_when_the_skin_times_out(timeout, kept):
    def touch_then_die(time, messages):
        inject(event(), when=lambda time: time > 1.5)(time, messages)
        if time > 2:
            messages.pop(SKIN_MANAGER_PORT, None)

    run = Run(skin__timeout=timeout).feed(ticks("still", 3), touch_then_die)
    assert bool(run.contacts(2.6, "skin")) == kept


def test_a_support_is_never_displaced():
    run = Run("standing").feed(
        ticks("balance", 2.0),
        inject(event("left_foot"), event("torso"), when=lambda time: True),
    )
    assert run.contacts(1.9)["l_foot"].source == "support"
    assert run.contacts(1.9)["l_foot"].wrench[2] == pytest.approx(-162, abs=5)


@pytest.mark.parametrize("kind", ["wrench", "force", "normal"])
def test_the_kind_of_a_touch_can_be_chosen(kind):
    run = Run(skin__kind=kind).feed(ticks("still", 4, loads=FOREARM))
    contact = run.contacts(3)["l_forearm"]
    assert contact.kind == kind
    assert np.linalg.norm(contact.wrench[:3]) == pytest.approx(10, abs=0.6)


def test_the_map_can_be_overridden():
    run = Run(skin__parts={"left_forearm": {"frame": "l_elbow_1"}}).feed(
        ticks("still", 3), inject(event())
    )
    assert np.allclose(run.contacts(2.5)["l_elbow_1"].point, (0.03, -0.06, 0.02))
    vague = Run(
        skin__parts={"left_forearm": {"frame": "l_forearm", "located": False}}
    ).feed(ticks("still", 3), inject(event()))
    assert np.allclose(
        vague.contacts(2.5)["l_forearm"].point,
        vague.estimator.robot.centre_of_mass(
            vague.estimator.robot.frame("l_forearm").link
        ),
    )


def test_an_unmapped_part_is_logged_once_and_counted(caplog):
    stranger = [[1, 2, 9, 0], *event()[1:]]
    with caplog.at_level("INFO", "wbd_node"):
        run = Run().feed(ticks("still", 3), inject(stranger))
    assert sum("body part 2, link 9" in message for message in caplog.messages) == 1
    assert max(run.estimator.journal.notes.values()) == 50


@pytest.mark.parametrize("taxels", [2, 12])
@pytest.mark.parametrize(
    "parts", [["left_forearm"], ["left_forearm", "left_upper_arm"]]
)
def test_a_touch_that_cannot_explain_a_held_load_leaves_it_on_the_hand(parts, taxels):
    load = (Push("l_hand_dh_frame", 1.5, 9.0, (0.0, 15.0, 5.0)),)
    stray = inject(*(event(part, taxels=range(taxels)) for part in parts))
    run = Run().feed(ticks("still", 3, loads=load), stray)
    assert len(run.contacts(2.5, "skin")) == len(parts)
    assert np.abs(run.errors(2, None, icub.PARTS["left_arm"])).max() < 0.15
