"""Simulated pushes that no skin feels: how well they are located, and what that costs.

Each push lasts 0.7 s, on a robot in slow motion. Its point is drawn from the link's
full mesh, among those that can be reached from outside, and its force is within 30
degrees of the inward normal. The limbs are pushed on the pole; the trunk and the head
while the robot stands on one foot, since only then does a sensor carry them.
"""

import copy
import itertools
import math
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.measure import spread
from benchmarks.self_calibration import calibrate
from wbd_node import Estimator, load_settings
from wbd_node.model.robot import Robot
from wbd_node.model.shapes import axes_around, link_shapes
from wbd_node.model.surface_reduction import surface_of
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import PERIOD, SimulatedIcub
from wbd_node.sim.scenarios import ORDINARY_FLAWS, Flaws, Push, Scenario

MODEL = "iCubGenova04"
FORCES = (2, 4, 8, 16, 32)  # N
STRONG = 8  # N; the table of links is for this force and more
CONE = math.radians(30)
FINGER = 0.03  # m of room along the normal that a push needs
PUSH_SECONDS = 0.7
FADE_SECONDS = 0.1  # after a push, in which its contact may still be held
FREE_SECONDS = 0.2  # the rest of the pause between two pushes
RAMP_SECONDS = Push.ramp
FIRST_PUSH = 4.0  # s
SEED = 1


class Meshes:
    """Draws points on a robot's full meshes."""

    def __init__(self, robot):
        self.robot = robot
        self.triangles = link_shapes(robot).triangles
        self.random = np.random.default_rng(SEED)
        self._spheres = {}
        self._crosses = {}
        for link, own in self.triangles.items():
            centres = own.mean(axis=1)
            radii = np.linalg.norm(own - centres[:, None], axis=2).max(axis=1)
            self._spheres[link] = (centres, np.square(centres).sum(axis=1) - radii**2)
            crosses = np.cross(own[:, 1] - own[:, 0], own[:, 2] - own[:, 0])
            self._crosses[link] = crosses
        self._reaches = {
            link: np.linalg.norm(own, axis=2).max()
            for link, own in self.triangles.items()
        }

    def draw(self, link, poses):
        """A point and a direction of push in the link's frame; None if it is hidden."""
        random = self.random
        areas = np.linalg.norm(self._crosses[link], axis=1)
        for face in random.choice(len(areas), 60, p=areas / areas.sum()):
            point = random.dirichlet(np.ones(3)) @ self.triangles[link][face]
            normal = self._crosses[link][face] / areas[face]
            sight = self._within(normal, math.radians(70))
            if self._is_free(link, point, normal, poses, FINGER) and self._is_free(
                link, point, sight, poses, math.inf
            ):
                return point, -self._within(normal, CONE)
        return None

    def _within(self, axis, angle):
        z = self.random.uniform(math.cos(angle), 1)
        turn = self.random.uniform(0, 2 * math.pi)
        across = math.sqrt(1 - z * z)
        return axes_around(axis) @ (across * math.cos(turn), across * math.sin(turn), z)

    def _is_free(self, link, point, direction, poses, length):
        start = poses[link].to_parent(point + 1e-4 * direction)
        direction = poses[link].rotation @ direction
        return not any(
            self._hits(
                other,
                poses[other].from_parent(start),
                direction @ poses[other].rotation,
                length,
            )
            for other in sorted(self.triangles, key=lambda other: other != link)
        )

    def _hits(self, link, start, direction, length):
        """Whether start + t direction = a + u (b - a) + v (c - a) on a triangle."""
        foot = start - (start @ direction) * direction
        if math.hypot(*foot) > self._reaches[link]:
            return False
        centres, squares = self._spheres[link]
        near = squares - 2 * centres @ foot + foot @ foot < (centres @ direction) ** 2
        a, b, c = self.triangles[link][near].transpose(1, 0, 2)
        systems = np.stack([b - a, c - a, np.broadcast_to(-direction, a.shape)], axis=2)
        solvable = np.abs(np.linalg.det(systems)) > 1e-14
        sides = (start - a)[solvable, :, None]
        u, v, t = np.linalg.solve(systems[solvable], sides)[:, :, 0].T
        return ((u >= 0) & (v >= 0) & (u + v <= 1) & (t > 0) & (t < length)).any()


@dataclass(frozen=True)
class TruePush:
    link: str
    piece: int
    point: np.ndarray
    newtons: int


@dataclass(frozen=True)
class Outcome:
    """One push in one cycle. The last three are NaN or false unless it is located."""

    push: TruePush
    is_right: bool
    distance: float
    point_sd: float
    is_ambiguous: bool


class Candidate:
    """One estimator, and what it made of the pushes."""

    def __init__(self, settings, surface):
        estimator = Estimator(settings)
        if surface is not None:
            estimator.use_surface(surface)
            estimator.configure({"contacts.locate": True})
        self.link = DirectLink(estimator)
        self.outcomes = []
        self.is_located = defaultdict(list)  # in each cycle, by the kind of pause
        self.errors = defaultdict(list)  # mean squared torque error, by force
        self.costs = defaultdict(list)  # CPU seconds, by the number of located contacts

    def step(self, tick, pushes, pause):
        """`pushes` are those at their full force; `pause` names a time with none."""
        estimator = self.link.estimator
        sample = self.link.sample(tick.messages, tick.truth.time, tick.ages)
        start = time.process_time()
        estimate = estimator.step(sample)
        cost = time.process_time() - start
        located = [
            c for g in estimate.graph for c in g.contacts if c.source == "located"
        ]
        self.costs[len(located)].append(cost)
        if pause:
            self.is_located[pause].append(bool(located))
        if pushes:
            true = [tick.truth.torques[name] for name in estimate.joint_names]
            squares = np.square(estimate.torques - true)
            self.errors[pushes[0].newtons].append(squares.mean())
        robot = estimator.robot
        by_piece = {robot.piece_of_link[contact.link]: contact for contact in located}
        for push in pushes:
            self.outcomes.append(_judge(estimate, push, by_piece.get(push.piece)))


def _judge(estimate, push, contact):
    if contact is None:
        return Outcome(push, False, math.nan, math.nan, False)
    true_rotation, true_position = estimate.pose(push.link)
    rotation, position = estimate.pose(contact.frame)
    distance = math.dist(
        true_position + true_rotation @ push.point, position + rotation @ contact.point
    )
    is_right = contact.frame == push.link
    return Outcome(push, is_right, distance, contact.point_sd, contact.ambiguous)


def scenario_of(mount, flaws):
    reach = 0.15 if mount == "pole" else 0.05
    return Scenario("pushed", 3600, mount, reach=reach, hz=(0.05, 0.3), flaws=flaws)


def push_around(meshes, scenario, candidates, repeats):
    """Push every link of each piece in turn; the pieces all at once."""
    robot = meshes.robot
    simulated = SimulatedIcub(scenario, MODEL, seed=SEED)
    pieces = range(1, len(robot.piece_tops)) if scenario.mount == "pole" else [0]
    links = [
        [
            link
            for link in sorted(meshes.triangles)
            if robot.piece_of_link[link] == piece
        ]
        for piece in pieces
    ]

    def advance(seconds, pushes=(), pause=None):
        for _ in range(round(seconds / PERIOD)):
            tick = simulated.tick()
            for candidate in candidates:
                candidate.step(tick, pushes, pause)

    advance(FIRST_PUSH)
    turns = range(max(map(len, links)))
    for _, newtons, turn in itertools.product(range(repeats), FORCES, turns):
        chosen = [own[turn % len(own)] for own in links]
        pushes = _start_pushes(meshes, simulated, chosen, newtons)
        advance(RAMP_SECONDS)
        advance(PUSH_SECONDS - 2 * RAMP_SECONDS, pushes)
        advance(RAMP_SECONDS)
        advance(FADE_SECONDS, pause="fading")
        advance(FREE_SECONDS, pause="free")


def _start_pushes(meshes, simulated, links, newtons):
    robot = meshes.robot
    body = simulated.body
    angles = dict(zip(body.joint_names, body.positions, strict=True))
    poses = robot.link_poses(np.array([angles[name] for name in robot.joint_names]))
    start = simulated.script_time
    pushes = []
    for link in links:
        drawn = meshes.draw(link, poses)
        if drawn is None:
            continue
        point, direction = drawn
        name = robot.link_names[link]
        frame = f"{name}_pushed"
        body.frames[frame] = body.placement(name).then(np.eye(3), point)
        force = tuple(newtons * direction)
        simulated.extra_pushes[name] = Push(frame, start, start + PUSH_SECONDS, force)
        pushes.append(TruePush(name, robot.piece_of_link[link], point, newtons))
    return pushes


def describe(outcomes):
    """Shares are of all these cycles; distances and deviations of the located ones."""
    located = [o for o in outcomes if not math.isnan(o.distance)]
    words = [
        f"{len({id(o.push) for o in outcomes})} pushes",
        f"located {len(located) / len(outcomes):.0%}",
        f"right link {np.mean([o.is_right for o in outcomes]):.0%}",
    ]
    if located:
        median, high = 1000 * np.percentile([o.distance for o in located], [50, 90])
        covered = np.mean([o.distance < 2 * o.point_sd for o in located])
        unflagged = sum(not o.is_right and not o.is_ambiguous for o in located)
        words += [
            f"wrong link and not ambiguous {unflagged / len(outcomes):.0%}",
            f"ambiguous {sum(o.is_ambiguous for o in located) / len(outcomes):.0%}",
            f"distance median {median:.0f} mm, p90 {high:.0f} mm",
            f"within 2 sd {covered:.0%}",
        ]
    return ", ".join(words)


def report(title, candidate, plain, by_link):
    """`plain` is the same estimator with locating off."""
    fading = np.mean(candidate.is_located["fading"])
    free = np.mean(candidate.is_located["free"])
    print(
        f"{title}: located in the {FADE_SECONDS} s after a push {fading:.2%}, "
        f"and later {free:.2%}"
    )
    for newtons in FORCES:
        outcomes = [o for o in candidate.outcomes if o.push.newtons == newtons]
        before, after = (np.mean(c.errors[newtons]) ** 0.5 for c in (plain, candidate))
        torques = f"torque RMS {before:.3f} -> {after:.3f} Nm"
        print(f"  {newtons} N: {describe(outcomes)}, {torques}", flush=True)
    links = defaultdict(list)
    for outcome in candidate.outcomes if by_link else ():
        if outcome.push.newtons >= STRONG:
            name = outcome.push.link.removeprefix("l_").removeprefix("r_")
            links[name].append(outcome)
    for name, outcomes in links.items():
        print(f"  {name}, from {STRONG} N: {describe(outcomes)}")


def report_costs(candidate, plain):
    print(f"  a step, locating off: {spread(plain.costs[0], 'us')}")
    for count, costs in sorted(candidate.costs.items()):
        print(f"  a step, with {count} located: {spread(costs, 'us')}")


def simple_surface(robot):
    """The surface that the robot would get if its URDF had no shapes."""
    bare = copy.copy(robot)
    bare.document = copy.deepcopy(robot.document)
    for link in bare.document.iterfind("link"):
        link[:] = link.findall("inertial")
    return surface_of(bare)


def compare(title, meshes, scenario, surfaces, repeats, presets=()):
    """Run the same pushes with locating off, and on each of the named surfaces."""
    overrides = scenario.settings | ({} if presets else {"model": MODEL})
    settings = load_settings(*presets, overrides=overrides)
    plain = Candidate(settings, None)
    candidates = {name: Candidate(settings, own) for name, own in surfaces.items()}
    push_around(meshes, scenario, [plain, *candidates.values()], repeats)
    is_exact = scenario.flaws == Flaws()
    for name, candidate in candidates.items():
        report(f"{title}, {name}", candidate, plain, is_exact and name == "meshes")
    if is_exact:
        report_costs(candidates["meshes"], plain)


def main(repeats=4):
    robot = Robot(MODEL)
    start = time.process_time()
    surfaces = {"meshes": surface_of(robot)}
    print(f"reducing the meshes: {time.process_time() - start:.1f} s of CPU")
    both = surfaces | {"simple shapes": simple_surface(robot)}
    meshes = Meshes(robot)
    with tempfile.TemporaryDirectory() as folder:
        fit = [calibrate(SEED, Path(folder))]
        for part, mount, count in (
            ("limbs", "pole", repeats),
            ("trunk", "l_sole", max(repeats // 2, 1)),
        ):
            exact = scenario_of(mount, Flaws())
            flawed = scenario_of(mount, ORDINARY_FLAWS)
            compare(f"{part}, exact model", meshes, exact, both, count)
            compare(f"{part}, flawed robot", meshes, flawed, surfaces, count)
            compare(f"{part}, flawed, calibrated", meshes, flawed, surfaces, count, fit)
