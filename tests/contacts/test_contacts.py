"""Contact kinds, hypotheses and stability."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.oracle import (
    ORIGIN,
    assert_matches,
    exact_estimator,
    random_case,
    random_wrench,
)
from tests.simulation import Run, ticks
from wbd_node import Hypothesis, InputError
from wbd_node.contacts.stability import global_centre_of_pressure, planes_of
from wbd_node.model.spatial import skew

MAX_HYPOTHESES = 32  # with the supports
A = np.array([0.02, -0.03, 0.05])
B = np.array([-0.04, 0.01, 0.11])


def subgraph_with(estimate, link):
    return next(subgraph for subgraph in estimate.subgraphs if link in subgraph.links)


def hypothesis(frame, kind, point=ORIGIN, **more):
    return {
        "frame": frame,
        "kind": kind,
        "point": point.tolist(),
        **{key: list(map(float, v)) for key, v in more.items()},
    }


def test_known_wrenches_away_from_the_origin_mixed_with_unknown_ones():
    known = random_wrench(0)
    pushed = random_wrench(1)
    pull = random_wrench(2, moment=False)
    estimator = exact_estimator(
        contacts__hypotheses=[
            hypothesis("l_forearm_dh_frame", "known", B, value=known),
            hypothesis("chest", "known", A, value=known),
            hypothesis("r_upper_leg", "force", A),
        ]
    )
    loads = [
        ("l_forearm_dh_frame", B, known),
        ("chest", A, known),
        ("l_hand", A, pushed),
        ("r_upper_leg", A, pull),
    ]
    case = random_case(estimator, 0, loads)
    assert_matches(estimator.step(case.sample), case)


def test_forces_along_known_directions_are_recovered():
    loads = [
        ("l_upper_arm", A, random_wrench(0, moment=False)),
        ("l_hand", B, random_wrench(1, moment=False)),
    ]
    estimator = exact_estimator(
        contacts__hypotheses=[
            hypothesis(f, "normal", p, direction=w[:3]) for f, p, w in loads
        ]
    )
    case = random_case(estimator, 1, loads)
    estimate = estimator.step(case.sample)
    assert_matches(estimate, case)
    assert (
        subgraph_with(estimate, "l_hand").unknowns,
        subgraph_with(estimate, "l_hand").rank,
    ) == (2, 2)


def test_two_pure_forces_have_rank_five_and_are_exact_without_a_squeeze():
    estimator = exact_estimator(
        contacts__hypotheses=[
            hypothesis("l_upper_arm", "force", A),
            hypothesis("l_hand", "force", B),
        ]
    )
    body = random_case(estimator, 2).body
    (turn_a, at_a) = body.pose("l_upper_arm")
    (turn_b, at_b) = body.pose("l_hand")
    line = at_b + turn_b @ B - at_a - turn_a @ A
    first = random_wrench(3)[:3]
    second = random_wrench(4)[:3]
    # no F/T sensor feels a squeeze along this line
    second += line * (line @ (first - second)) / (line @ line)
    loads = [
        ("l_upper_arm", A, np.append(first @ turn_a, ORIGIN)),
        ("l_hand", B, np.append(second @ turn_b, ORIGIN)),
    ]
    case = random_case(estimator, 2, loads)
    estimate = estimator.step(case.sample)
    assert_matches(estimate, case)
    assert (
        subgraph_with(estimate, "l_hand").unknowns,
        subgraph_with(estimate, "l_hand").rank,
    ) == (6, 5)


@pytest.mark.parametrize("moment_length", [0.1, 1.0])
def test_surplus_unknowns_get_the_least_weighted_norm(moment_length):
    hypotheses = [
        hypothesis("l_forearm", "wrench", A),
        hypothesis("l_forearm", "wrench", B),
    ]
    estimator = exact_estimator(
        contacts__hypotheses=hypotheses, contacts__moment_length=moment_length
    )
    net = random_wrench(5)
    estimate = estimator.step(
        random_case(estimator, 3, [("l_forearm", ORIGIN, net)]).sample
    )
    balance = np.hstack(
        [
            np.block([[np.eye(3), np.zeros((3, 3))], [skew(p), np.eye(3)]])
            for p in (A, B)
        ]
    )
    scale = np.tile(np.repeat([1.0, moment_length], 3), 2)
    found = np.concatenate(
        [contact.wrench for contact in estimate.contacts if contact.source == "user"]
    )
    assert_allclose(found, scale * (np.linalg.pinv(balance * scale) @ net), atol=1e-6)


def test_what_a_hypothesis_cannot_explain_is_reported_and_still_felt_by_the_shoulder():
    estimator = exact_estimator(
        contacts__hypotheses=[hypothesis("l_hand", "known", value=np.zeros(6))],
        contacts__assumed=[],
    )
    case = random_case(estimator, 4, [("l_upper_arm", ORIGIN, random_wrench(6))])
    estimate = estimator.step(case.sample)
    arm = subgraph_with(estimate, "l_hand")
    assert (arm.links[0], arm.unknowns, arm.rank) == ("l_upper_arm", 0, 0)
    assert_allclose(arm.residual, random_wrench(6), atol=1e-6)
    assert_allclose(estimate.torques, case.torques, atol=1e-6)


def test_a_crawling_robot_needs_only_its_imu():
    estimator = exact_estimator()
    estimator.contacts.use_preset("crawling")
    frames = ("l_wrist_1", "r_wrist_1", "l_lower_leg", "r_lower_leg")
    case = random_case(
        estimator,
        5,
        [(frame, A, 3 * random_wrench(i)) for i, frame in enumerate(frames)],
        held=False,
    )
    estimate = estimator.step(case.sample)
    assert {contact.link for contact in estimate.contacts} == set(frames)
    assert_matches(estimate, case)


def test_a_seated_robot_s_knees_carry_gravity_only():
    estimator = exact_estimator()
    free = estimator.step(random_case(estimator, 6, moving=False).sample).torques
    seated = [
        (f"{side}_upper_leg", A, 8 * random_wrench(i)) for i, side in enumerate("lr")
    ]
    knee = estimator.joint_names.index("l_knee")
    assert (
        abs(
            estimator.step(
                random_case(estimator, 6, seated, moving=False).sample
            ).torques[knee]
            - free[knee]
        )
        > 1
    )
    estimator.contacts.use_preset("seated")
    assert estimator.step(
        random_case(estimator, 6, seated, moving=False).sample
    ).torques[knee] == pytest.approx(free[knee])


def test_a_hypothesis_displaces_the_assumed_contact_until_it_is_removed():
    estimator = exact_estimator()

    def arm_contacts():
        estimate = estimator.step(random_case(estimator, 0).sample)
        return [
            (contact.link, contact.source)
            for contact in subgraph_with(estimate, "l_hand").contacts
        ]

    added = estimator.contacts.add(Hypothesis(frame="l_forearm_dh_frame", kind="force"))
    assert arm_contacts() == [("l_forearm", "user")]
    estimator.contacts.remove(added)
    assert arm_contacts() == [("l_hand", "assumed")]


def test_a_refused_change_changes_nothing():
    contacts = exact_estimator().contacts
    for _ in range(MAX_HYPOTHESES - 1):
        contacts.add(Hypothesis(frame="l_hand"))
    before = contacts.current
    for change in (
        lambda: contacts.add(Hypothesis(frame="l_hand")),
        lambda: contacts.remove(9999),
        lambda: contacts.use_preset("x"),
    ):
        with pytest.raises(InputError):
            change()
    assert contacts.current is before


@pytest.mark.parametrize("order", [("l_elbow_1", "l_hand"), ("l_hand", "l_elbow_1")])
def test_a_shadowed_assumption_is_named(order):
    assert exact_estimator(contacts__assumed=order).contacts.shadowed() == [order[::-1]]


def test_centres_of_pressure_of_a_standing_robot():
    run = Run("standing").feed(ticks("balance", 2.0))
    estimate = run[1.99]
    for sole in estimate.stability:
        link = run.estimator.robot.frame(sole.frame)
        true = np.linalg.solve(
            link.wrench_to_link,
            run.truths[-1].wrenches[run.estimator.robot.link_names[link.link]],
        )
        assert_allclose(sole.cop, (-true[4] / true[2], true[3] / true[2]), atol=0.004)
        assert_allclose(sole.fri, sole.cop, atol=0.001)
        assert 0.03 < sole.cop_margin <= 0.04
        assert sole.friction_margin == pytest.approx(0.5 * sole.normal_force, abs=2)
    under_centre = estimate.global_cop - estimate.centre_of_mass()[0]
    assert np.linalg.norm(np.cross(under_centre, estimate.gravity / 9.81)) < 0.003


def test_an_unloaded_sole_has_no_centre_of_pressure():
    estimate = Run().feed(ticks("still", 1.5))[1.49]
    assert [
        (sole.cop, sole.fri, sole.friction_margin) for sole in estimate.stability
    ] == [(None, None, None)] * 2
    assert estimate.global_cop is None


def test_the_rotation_indicator_leaves_a_tipping_foot_and_the_pressure_does_not():
    square = {
        "l_sole": {
            "polygon": [[0.1, 0.1], [0.1, -0.1], [-0.1, -0.1], [-0.1, 0.1]],
            "friction": 0.2,
        }
    }
    estimator = exact_estimator(contacts__planar=square, contacts__min_load=50)
    (plane,) = planes_of(estimator.robot, estimator.settings.contacts)
    tipping = plane.assess(
        np.array([30.0, 0, 100, 0, -10, 0]),
        momentum_rate=np.array([0, 0, 0, 0, 2.0, 0]),
    )
    assert (
        tipping.cop_margin,
        tipping.fri_margin,
        tipping.friction_margin,
    ) == pytest.approx((0, -0.02, -10))
    assert plane.assess(np.array([0, 0, 40.0, 0, 0, 0]), np.zeros(6)).cop is None


def test_contacts_on_two_levels_have_no_global_centre_of_pressure():
    load = np.array([0, 0, 100.0, 0, 0, 0])
    beside, above = (
        [(np.eye(3), ORIGIN, load), (np.eye(3), np.array([0, 0.2, z]), 3 * load)]
        for z in (0.0, 0.1)
    )
    assert_allclose(global_centre_of_pressure(beside), (0, 0.15, 0))
    assert global_centre_of_pressure(above) is None
