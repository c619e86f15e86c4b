"""One subgraph's contact, from exact wrenches on an iCub that stands still."""

import itertools
import math
from functools import partial

import numpy as np
import pytest

from tests.shared_runs import icub
from wbd_node.contacts.following import MIN_SIGMAS, Follower, Load
from wbd_node.contacts.graph import Cut, place_hypotheses
from wbd_node.estimation.alarm import distance
from wbd_node.model.spatial import skew

DOWN = np.array([0.0, 0.0, -1.0])
BENT = {"l_shoulder_roll": 20, "l_elbow": 90}  # the forearm is level, and points ahead
HANGING = {"l_shoulder_roll": 5, "l_elbow": 15}
FOLDED = {"l_shoulder_roll": 20, "l_elbow": 105}


def clearness(wrench, covariance):
    return distance(wrench[:3], covariance[:3, :3]) / MIN_SIGMAS


class Arm:
    """The left arm's follower. Points and forces are in the root's frame."""

    def __init__(self, degrees=BENT, force_sd=0.3, period=0.01):
        estimator, self.surface = icub()
        self.robot = robot = estimator.robot
        graph = place_hypotheses(Cut(robot, range(6)), estimator.contacts.current)
        subgraph = graph[1 + robot.sensor_index("l_arm_ft")]
        self.follower = Follower(
            robot,
            self.surface,
            subgraph.region,
            *subgraph.contacts,
            itertools.count(99),
        )
        self.force_sd = force_sd
        self.period = period
        self.looks = 0
        self.random = np.random.default_rng(0)
        self.move(degrees)

    def move(self, degrees):
        angles = np.radians([degrees.get(name, 0) for name in self.robot.joint_names])
        self.poses = self.robot.link_poses(angles)

    def origin(self, link):
        return self.poses[self.robot.frame(link).link].position

    def middle(self, link):
        index = self.robot.frame(link).link
        return self.poses[index].to_parent(self.surface.links[index].centre)

    def apply(self, point, force, cycles=10, moment=(0, 0, 0), noisy=False):
        """Returns the contact of each cycle."""
        rows = np.array([[*p.position, *p.rotation.ravel()] for p in self.poses])
        effects = np.eye(6)
        effects[3:, :3] = skew(self.middle("l_forearm"))
        effects *= self.force_sd * np.repeat([1, 0.1], 3)
        covariance = effects @ effects.T
        contacts = []
        for _ in range(cycles):
            wrench = np.r_[force, np.cross(point, force) + moment]
            wrench += noisy * effects @ self.random.normal(size=6)
            on_link = self.poses[self.follower.contact.link].wrench_from_parent(wrench)
            if self.follower.is_due(on_link, self.period):
                self.looks += 1
                how_clear = partial(clearness, wrench, covariance)
                self.follower.look(Load(wrench, covariance, how_clear, rows, DOWN))
            contacts.append(self.follower.contact)
        return contacts

    def where(self, contact):
        return self.poses[contact.link].to_parent(contact.point)


def verdict(contacts):
    return contacts[-1].source, contacts[-1].frame


@pytest.mark.parametrize("link", ["l_upper_arm", "l_forearm", "l_hand"])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_push_is_put_where_its_line_enters_and_not_where_it_leaves(link, side):
    arm = Arm()
    force = np.array([0, 15.0 * side, 0])
    contact = arm.apply(arm.middle(link), force)[-1]
    assert (contact.source, contact.frame, contact.ambiguous) == (
        "located",
        link,
        False,
    )
    offset = arm.where(contact) - arm.middle(link)
    assert math.hypot(offset[0], offset[2]) < 0.005
    assert 0.005 < -side * offset[1] < 0.06


def test_a_weaker_push_has_a_less_certain_place():
    weak, strong = (
        Arm().apply(Arm().middle("l_forearm"), (0, newtons, 0))[-1]
        for newtons in (4, 30)
    )
    assert weak.point_sd > 1.5 * strong.point_sd > 0.003


@pytest.mark.parametrize(
    ("force_sd", "offset", "newtons", "moment"),
    [
        pytest.param(0.1, 0.0, 2.5, (0, 0, 0), id="too small"),
        pytest.param(2.0, 0.0, 6.0, (0, 0, 0), id="within its uncertainty"),
        pytest.param(0.3, 0.0, 15.0, (0, 0.6, 0), id="a grasp that twists"),
        pytest.param(0.3, -0.1, 15.0, (0, 0, 0), id="beside the body"),
    ],
)
def test_what_is_no_clear_push_stays_on_the_hand(force_sd, offset, newtons, moment):
    arm = Arm(force_sd=force_sd)
    point = arm.middle("l_forearm") + np.array([0, 0, offset])
    contacts = arm.apply(point, (0, newtons, 0), 30, moment)
    assert set(contacts) == {arm.follower.assumed}


@pytest.mark.parametrize(("first", "source"), [(9, "located"), (30, "assumed")])
def test_a_doubtful_force_keeps_a_weak_push_but_not_one_that_has_faded(first, source):
    arm = Arm(force_sd=2.0)
    point = arm.middle("l_forearm")
    assert arm.apply(point, (0, first, 0), 30)[-1].source == "located"
    assert arm.apply(point, (0, 6, 0), 30)[-1].source == source


def test_a_knock_does_not_end_the_weak_push_that_came_before_it():
    arm = Arm(force_sd=2.0)
    point = arm.middle("l_forearm")
    arm.apply(point, (0, 9, 0), 30)
    contacts = arm.apply(point, (0, 30, 0), 30)
    contacts += arm.apply(point, (0, 6, 0), 30)
    assert {(c.source, c.id) for c in contacts} == {("located", 99)}


def test_a_push_that_eases_but_stays_clear_keeps_its_contact():
    arm = Arm()
    point = arm.middle("l_forearm")
    contacts = arm.apply(point, (0, 30, 0), 30)[-1:]
    contacts += arm.apply(point, (0, 5, 0), 30, noisy=True)
    assert {(c.source, c.id) for c in contacts} == {("located", 99)}


@pytest.mark.parametrize("period", [0.01, 0.001])
def test_a_steady_push_is_seldom_looked_at_whatever_the_period(period):
    arm = Arm(period=period)
    contacts = arm.apply(arm.middle("l_forearm"), (0, 15, 0), round(1 / period))
    assert {c.frame for c in contacts[round(0.02 / period) :]} == {"l_forearm"}
    assert arm.looks < 30


def test_a_push_that_jumps_is_followed_at_once():
    arm = Arm()
    point = arm.middle("l_forearm")
    beside = point + np.array([0.02, 0, 0])
    for cycles in range(30, 36):  # so that it comes at any time between two looks
        arm.apply(point, (0, 15, 0), cycles)
        contact = arm.apply(beside, (0, 15, 0), 2)[-1]
        assert abs(arm.where(contact)[0] - beside[0]) < 0.005


def test_a_blow_of_two_cycles_is_not_located():
    arm = Arm()
    for _ in range(3):
        contacts = arm.apply(arm.middle("l_forearm"), (0, 50, 0), cycles=2)
        contacts += arm.apply(np.zeros(3), np.zeros(3), cycles=1)
        assert {contact.source for contact in contacts} == {"assumed"}


@pytest.mark.parametrize("degrees", [BENT, HANGING])
def test_a_weight_stays_on_the_hand_even_under_the_rest_of_the_arm(degrees):
    arm = Arm(degrees)
    contacts = arm.apply(arm.middle("l_hand"), 10 * DOWN, 50, noisy=True)
    assert {(c.source, c.frame) for c in contacts} == {("assumed", "l_hand")}


def test_a_carried_weight_stays_on_the_hand_when_its_line_comes_to_cross_the_arm():
    arm = Arm()
    under_forearm = arm.middle("l_forearm")
    assert verdict(Arm().apply(under_forearm, 10 * DOWN)) == ("located", "l_forearm")
    arm.apply(under_forearm + np.array([0, -0.15, 0]), 10 * DOWN, 50)
    contacts = arm.apply(under_forearm, 10 * DOWN, 50)
    assert verdict(contacts) == ("assumed", "l_hand")
    assert contacts[-1].ambiguous


def test_a_pull_along_the_forearm_is_not_taken_for_a_push_on_the_elbow():
    arm = Arm()
    along = arm.middle("l_hand") - arm.middle("l_forearm")
    contacts = arm.apply(arm.middle("l_hand"), 15 * along / np.linalg.norm(along), 30)
    assert {contact.frame for contact in contacts} == {"l_hand"}


def test_a_line_that_enters_two_links_is_ambiguous_and_does_not_flicker():
    arm = Arm(FOLDED, force_sd=0.6)
    start = arm.middle("l_forearm")
    along = arm.middle("l_upper_arm") - start
    force = 10 * along / np.linalg.norm(along)
    contacts = arm.apply(start, force, 300, noisy=True)[20:]
    assert len({contact.frame for contact in contacts}) == 1
    assert np.mean([contact.ambiguous for contact in contacts]) > 0.9
    assert np.median([contact.point_sd for contact in contacts]) > 0.02


def test_a_sliding_push_keeps_its_id_and_changes_link_once():
    arm = Arm()
    path = np.linspace(arm.middle("l_forearm"), arm.middle("l_hand"), 150)
    contacts = [arm.apply(point, (0, 12, 0), 1, noisy=True)[0] for point in path][5:]
    links = [link for link, _ in itertools.groupby(c.frame for c in contacts)]
    assert [link for link in links if link != "l_wrist_1"] == ["l_forearm", "l_hand"]
    assert len(links) <= 3
    assert {(c.id, c.source) for c in contacts} == {(99, "located")}
    assert abs(arm.where(contacts[-1])[0] - path[-1][0]) < 0.015


def test_a_push_that_turns_into_a_grasp_goes_back_to_the_hand():
    arm = Arm()
    point = arm.middle("l_forearm")
    assert verdict(arm.apply(point, (0, 12, 0), 50)) == ("located", "l_forearm")
    grasp = arm.apply(point, (0, 12, 0), 15, moment=(0, 1, 0))
    assert verdict(grasp) == ("assumed", "l_hand")


@pytest.mark.parametrize("cycles_before", [1, 2, 3, 4])
def test_a_rising_push_is_located_20_ms_after_it_first_shows(cycles_before):
    arm = Arm(force_sd=5.0)
    point = arm.middle("l_forearm")
    arm.apply(point, (0, 4, 0), cycles_before)  # well within the uncertainty
    contacts = [arm.apply(point, (0, newtons, 0), 1)[0] for newtons in (15, 50, 70)]
    assert [c.source for c in contacts] == ["assumed", "assumed", "located"]
