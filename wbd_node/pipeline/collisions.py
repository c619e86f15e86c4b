"""Tells when something begins to touch the robot, and when it stops.

A subgraph's external force f has the covariance Σ that `uncertainty` gives. It is
significant while its Mahalanobis distance from zero, sqrt(fᵀ Σ⁻¹ f), is large. So the
threshold is low on a calibrated robot at rest, and rises with motion and drift.

What a floor or a crane's rope could exert is a support that comes or goes.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from wbd_node.contacts.following import FADED
from wbd_node.contacts.graph import Subgraph
from wbd_node.estimation.alarm import ALARM_DISTANCE, CABLE_FORCE, distance
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.reports import ContactWrench
from wbd_node.estimation.situation import Situation
from wbd_node.model.spatial import Array, Point
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.source import Source, State

BEGIN_DISTANCE = ALARM_DISTANCE
END_DISTANCE = 2.5  # standard deviations
BEGIN_AFTER = 0.015  # s for which the distance must stay over the first; no spike does
END_AFTER = 0.095  # s for which it must stay under the second
# s for which a lone sole must be pressed as by a floor, without coming to stand
LANDING = 0.295
SWAYING = 0.5  # s for which a push makes a robot on its feet sway
MIN_FORCE = END_DISTANCE * CABLE_FORCE  # N; less needs no test


@dataclass(frozen=True)
class Collision:
    """A significant force on one subgraph.

    Attributes:
        id: It counts from 1, and is the same at the beginning and at the end.
        start: s; the time of the first sample in which the force was significant.
        end: s; the time from which it no longer was. None while it lasts.
        link, point, force: Where it acts, m, and how, N, in that link's frame. They
            are those of the present cycle, and after the end those of the strongest.
        source: Who placed it. With `assumed` it may be anywhere in the subgraph.
    """

    id: int
    start: float
    end: float | None
    link: str
    point: Point
    force: Point
    source: str

    @property
    def newtons(self) -> float:
        """The size of the force."""
        return math.hypot(*self.force)

    def strength(self) -> tuple[bool, float]:
        """A key for the strongest moment, which prefers one that knew the place."""
        return self.source != "assumed", self.newtons


@dataclass
class _Track:
    """A collision that lasts."""

    present: Collision
    strongest: Collision
    first_covariance: Array
    weak_since: float = math.inf


class _Inputs(Enum):
    """How far a subgraph's force can be believed. A fault is no collision."""

    SOUND = auto()
    HELD = auto()  # a last good reading stands in, and lags behind any motion
    LOST = auto()  # an angle or an offset may be anything


class CollisionDetector:
    """Give it every estimate of its estimator, before that makes the next one.

    A subgraph that holds a support is not watched, since the support hides any push.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._ids = itertools.count(1)
        self._graph: Sequence[Subgraph] = ()
        self._with_known: set[int] = set()  # its subgraphs that have a known wrench
        # These are by the subgraph's top link, which outlasts a change of the graph.
        self._watched: dict[int, int] = {}  # their indices in the graph
        self._tracks: dict[int, _Track] = {}
        self._strong_since: dict[int, float] = {}
        self._pushed_since: dict[int, float] = {}  # the same, beyond any support
        self._time = -math.inf
        self._ended: list[Collision] = []
        self._situation: Situation | None = None
        self._inputs: dict[int, _Inputs] = {}  # by subgraph, in that situation

    @property
    def current(self) -> list[Collision]:
        """Those that last, and those that ended in the newest cycle."""
        return [track.present for track in self._tracks.values()] + self._ended

    def step(self, estimate: Estimate) -> list[Collision]:
        """The events of this cycle: the collisions that began or ended in it."""
        was_reset = estimate.time < self._time
        graph = estimate.graph if estimate.ready and not was_reset else ()
        if graph is not self._graph:
            self._watch(graph)
        self._ended = self._end_lost(estimate) if self._tracks else []
        self._time = float(estimate.time)

        begun = []
        for top, index in self._watched.items():
            if top in self._tracks:
                self._follow(top, estimate, index)
            elif (force := self._unexpected_force(estimate, index)) is None:
                if self._strong_since:
                    self._forget(top)
            elif self._begins(top, estimate, index, force):
                begun.append(self._tracks[top].present)
        return self._ended + begun

    def _watch(self, graph: Sequence[Subgraph]) -> None:
        self._graph = graph
        self._watched = {
            subgraph.region.top: index
            for index, subgraph in enumerate(graph)
            if _is_watched(subgraph)
        }
        self._with_known = {
            index
            for index, subgraph in enumerate(graph)
            for contact in subgraph.contacts
            if contact.kind == "known"
        }
        for top in self._strong_since.keys() - self._watched.keys():
            self._forget(top)

    def _end_lost(self, estimate: Estimate) -> list[Collision]:
        """End those that can no longer be followed, at the cycle before."""
        lost = [
            top
            for top in self._tracks
            if top not in self._watched
            or self._inputs_of(estimate, self._watched[top]) is _Inputs.LOST
        ]
        return [self._end(top, self._time) for top in sorted(lost)]

    def _unexpected_force(self, estimate: Estimate, index: int) -> Array | None:
        """(3,), N in the root's frame; None if it is too small to need a test."""
        if index not in self._with_known:
            is_small = estimate.net_newtons(index) < MIN_FORCE
            return None if is_small else estimate.net_force(index)
        force = estimate.net_force(index)
        for contact in filter(_is_declared, estimate.contacts_of(index)):
            force = force - estimate.pose(contact.link).rotation @ contact.wrench[:3]
        return force

    def _begins(self, top: int, estimate: Estimate, index: int, force: Array) -> bool:
        supports = self._estimator.supports
        if not (
            supports.alarm_level.may_stand_out(estimate, index, force)
            and self._inputs_of(estimate, index) is _Inputs.SOUND
        ):
            self._forget(top)
            return False
        test = supports.alarm_level.test(estimate, index)
        if test.sigmas(force) <= BEGIN_DISTANCE:
            self._forget(top)
            return False

        start = self._strong_since.setdefault(top, self._time)
        beyond = supports.beyond_support(estimate, index, force)
        if test.sigmas(beyond) > BEGIN_DISTANCE:
            start = self._pushed_since.setdefault(top, self._time)
            is_due = self._time - start >= BEGIN_AFTER
        else:
            self._pushed_since.pop(top, None)
            if not supports.is_lone_sole(estimate, index):
                self._forget(top)
                return False
            is_due = self._time - start >= LANDING
        if not is_due:
            return False
        self._forget(top)
        collision = _describe(next(self._ids), start, estimate, index)
        self._tracks[top] = _Track(collision, collision, test.sudden + test.cables)
        return True

    def _forget(self, top: int) -> None:
        self._strong_since.pop(top, None)
        self._pushed_since.pop(top, None)

    def _inputs_of(self, estimate: Estimate, index: int) -> _Inputs:
        """Judge a subgraph's inputs, since its covariance takes them to be sound."""
        sensors = estimate.graph[index].region.sensors
        if any(self._estimator.health.sensors[s].is_unverified for s in sensors):
            return _Inputs.LOST
        if estimate.situation is not self._situation:
            self._situation = estimate.situation
            self._inputs = {}
        if index not in self._inputs:
            self._inputs[index] = self._judge_sources(estimate, index)
        return self._inputs[index]

    def _judge_sources(self, estimate: Estimate, index: int) -> _Inputs:
        robot = self._estimator.robot
        health = self._estimator.health
        region = estimate.graph[index].region
        links = (*region.links, estimate.situation.reference.link)
        joints = {joint for link in links for joint in robot.joints_moving(link)}
        boards = health.parts_with(joints)
        sensors = [health.sensors[sensor] for sensor in region.sensors]
        states = {source.state for source in (*boards, *sensors)}
        misnamed = estimate.situation.misnamed_joints
        if (
            State.FAILED in states
            or any(robot.joint_names[joint] in misnamed for joint in joints)
            or any(self._turns_unseen(board, region.sensors) for board in boards)
        ):
            return _Inputs.LOST
        return _Inputs.HELD if State.BRIDGED in states else _Inputs.SOUND

    def _turns_unseen(self, board: Source, sensors: tuple[int, ...]) -> bool:
        """Whether a part with no encoders and no given pose carries one of these."""
        robot = self._estimator.robot
        names = robot.joint_names[board.channels]
        is_posed = not self._estimator.settings.held_angles.keys().isdisjoint(names)
        if board.state is not State.ABSENT or is_posed:
            return False
        return any(
            robot.joint_names[joint] in names
            for sensor in sensors
            for joint in robot.joints_moving(robot.sensors[sensor].child_link)
        )

    def _follow(self, top: int, estimate: Estimate, index: int) -> None:
        if self._inputs_of(estimate, index) is _Inputs.HELD:
            return
        track = self._tracks[top]
        earlier = track.present
        track.present = _describe(earlier.id, earlier.start, estimate, index)
        if self._goes_on(track, estimate, index):
            track.weak_since = math.inf
            track.strongest = max(
                track.strongest, track.present, key=Collision.strength
            )
            return
        track.weak_since = min(track.weak_since, self._time)
        if estimate.time - track.weak_since >= END_AFTER:
            self._ended.append(self._end(top, track.weak_since))

    def _goes_on(self, track: _Track, estimate: Estimate, index: int) -> bool:
        """On its feet, the sway must not end a push, nor what it leaves prolong it."""
        force = self._unexpected_force(estimate, index)
        if force is None:
            return False
        needed = END_DISTANCE
        if estimate.situation.is_on_feet:
            if math.hypot(*force) < FADED * track.strongest.newtons:
                needed = BEGIN_DISTANCE
            elif estimate.time - track.present.start < SWAYING:
                return distance(force, track.first_covariance) >= needed
        covariance = self._estimator.supports.alarm_level.to_go_on(estimate, index)
        return distance(force, covariance) >= needed

    def _end(self, top: int, time: float) -> Collision:
        return replace(self._tracks.pop(top).strongest, end=time)


def _is_watched(subgraph: Subgraph) -> bool:
    sources = [contact.source for contact in subgraph.contacts]
    return bool(subgraph.region.sensors and sources and "support" not in sources)


def _is_declared(contact: ContactWrench) -> bool:
    """Whether the user has given its wrench, as that of a tool."""
    return contact.kind == "known" and contact.source == "user"


def _describe(id_: int, start: float, estimate: Estimate, index: int) -> Collision:
    """By the strongest of the subgraph's contacts."""
    contacts = estimate.contacts_of(index)
    unexpected = [contact for contact in contacts if not _is_declared(contact)]
    contact = max(unexpected or contacts, key=lambda c: math.hypot(*c.wrench[:3]))
    x, y, z = contact.point.tolist()
    fx, fy, fz = contact.wrench[:3].tolist()
    point = (x, y, z)
    force = (fx, fy, fz)
    return Collision(id_, start, None, contact.link, point, force, contact.source)
