"""The one rule for whether a part's torque controllers are fed.

It reads no clock and does no I/O, so the live node, replay and the demo all decide
alike. `evidence` says whether a part's torques can be believed. Here, that becomes
arming and disarming, and the torques pass a last test of their own.
"""

import logging
import math
from dataclasses import dataclass

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.model.ratings import joint_ratings
from wbd_node.model.spatial import Array
from wbd_node.safety.evidence import Evidence
from wbd_node.safety.needs import Needs
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.settings.schema import Safety

MAX_CHANGE = 0.5  # share of a joint's largest torque, in one cycle
LONGEST_HOLD = 0.035  # s for which the last torques stand in for implausible ones
FIRST_PAUSE = 0.2  # s of evidence before a part is armed again
LONGEST_PAUSE = 6.4  # s
FORGIVEN_AFTER = 5.0  # s of being fed, after which the next stop counts as a first
LOG_AFTER = 2.0  # s that an obstacle must last at the start to be worth a line

log = logging.getLogger("wbd_node")


@dataclass(frozen=True)
class Feedback:
    """What the torque controllers get in one cycle.

    Attributes:
        torques: Nm, ordered as `joint_names`; NaN for a part that is not fed.
        stamps: Per part that is fed, the sensors' time for its torques.
        obstacles: Per part that is not, why.
        disarmed: The parts that were fed until this cycle.
    """

    torques: Array
    stamps: dict[str, float]
    obstacles: dict[str, Obstacle]
    disarmed: tuple[str, ...]


class Interlock:
    """Decides for each part, on the estimates of one `Estimator`.

    Attributes:
        latest: The newest decision.
    """

    def __init__(self, estimator: Estimator) -> None:
        robot = estimator.robot
        settings = estimator.settings.safety
        limits = [
            settings.max_torque.get(rating.name, rating.max_torque)
            for rating in joint_ratings(robot)
        ]
        evidence = Evidence(estimator)
        self._gates = [
            _Gate(Needs(robot, estimator.health, board), evidence, limits)
            for board in estimator.health.parts
            if board.name in robot.boards
        ]
        self.latest = Feedback(
            torques=np.full(len(limits), math.nan),
            stamps={},
            obstacles=dict.fromkeys(robot.boards, Obstacle(Why.NO_ENCODERS)),
            disarmed=(),
        )
        if settings.max_tilt > Safety().max_tilt:
            degrees = math.degrees(settings.max_tilt)
            note = f"parts are armed at a tilt of up to {degrees:.0f} degrees"
            estimator.journal.note(f"safety.max_tilt: {note}")
        if not settings.check_offsets:
            note = "F/T offsets are trusted without a test"
            estimator.journal.note(f"safety.check_offsets: {note}")

    def step(self, estimate: Estimate) -> Feedback:
        """Decide on the estimator's newest estimate."""
        for gate in self._gates:
            gate.step(estimate)
        return self._gather()

    def stop_all(self, now: float) -> Feedback:
        """Disarm every part, because there are no more estimates."""
        for gate in self._gates:
            gate.block(Obstacle(Why.NODE_FAILING), now)
        return self._gather()

    def _gather(self) -> Feedback:
        torques = np.full(len(self.latest.torques), math.nan)
        stamps = {}
        obstacles = {}
        for gate in self._gates:
            board = gate.needs.board
            if gate.obstacle is None:
                torques[board.channels] = gate.torques
                stamps[board.name] = gate.stamp
            else:
                obstacles[board.name] = gate.obstacle
        disarmed = tuple(part for part in obstacles if part in self.latest.stamps)
        self.latest = Feedback(torques, stamps, obstacles, disarmed)
        return self.latest


class _Gate:
    """One part. It is armed while its `obstacle` is None. Times are in seconds."""

    def __init__(self, needs: Needs, evidence: Evidence, limits: list[float]) -> None:
        self.needs = needs
        self._evidence = evidence
        self._limits = limits[needs.board.channels]
        self.obstacle: Obstacle | None = Obstacle(Why.NO_ENCODERS)
        self.torques: list[float] = []
        self.stamp = math.nan
        self._passed_at = -math.inf  # when the torques were last plausible
        self._armed_at = -math.inf
        self._blocked_at = -math.inf
        self._pause = 0.0
        self._logged: Why | None = None
        self._unlogged_since = math.inf

    def step(self, estimate: Estimate) -> None:
        now = estimate.time
        is_armed = self.obstacle is None
        if not is_armed and self._evidence.is_outdated(estimate):
            return
        obstacle = self._evidence.obstacle_to_feeding(self.needs, estimate)
        if obstacle is None and not is_armed:
            obstacle = self._evidence.obstacle_to_arming(self.needs, estimate)
        if obstacle is not None:
            self.block(obstacle, now)
            return

        torques = estimate.torques[self.needs.board.channels].tolist()
        obstacle = self._implausible(torques, estimate, is_armed)
        if obstacle is not None:
            if not is_armed or abs(now - self._passed_at) > LONGEST_HOLD:
                self.block(obstacle, now)
            return
        if not is_armed and abs(now - self._blocked_at) < self._pause:
            self.obstacle = Obstacle(Why.SETTLING, detail=f"{self._pause:g}")
            return
        if not is_armed:
            self._arm(now)
        self.torques = torques
        self.stamp = estimate.stamp
        self._passed_at = now

    def block(self, obstacle: Obstacle, now: float) -> None:
        """Disarm, or stay so. A part that keeps stopping waits longer each time."""
        was_armed = self.obstacle is None
        self.obstacle = obstacle
        self._blocked_at = now
        if was_armed:
            is_repeat = self._pause > 0 and now - self._armed_at < FORGIVEN_AFTER
            doubled = min(2 * self._pause, LONGEST_PAUSE)
            self._pause = doubled if is_repeat else FIRST_PAUSE

        if obstacle.why is self._logged:
            self._unlogged_since = math.inf
            return
        self._unlogged_since = min(self._unlogged_since, now)
        is_lasting = now - self._unlogged_since >= LOG_AFTER
        if was_armed or (is_lasting and obstacle.why is not Why.NO_ENCODERS):
            self._logged = obstacle.why
            name = self.needs.board.name
            log.warning(
                "%s is not fed: %s -> %s", name, obstacle.reason, obstacle.remedy
            )

    def _arm(self, now: float) -> None:
        self.obstacle = None
        self._armed_at = now
        self._logged = None
        self._unlogged_since = math.inf
        log.info("%s is fed", self.needs.board.name)

    def _implausible(
        self, torques: list[float], estimate: Estimate, is_armed: bool
    ) -> Obstacle | None:
        """The last line of defence, whatever the cause."""
        earlier = self.torques if is_armed else torques
        for index, limit in enumerate(self._limits):
            change = abs(torques[index] - earlier[index])
            if abs(torques[index]) <= limit and change <= MAX_CHANGE * limit:
                continue
            name = estimate.joint_names[self.needs.joints[index]]
            if abs(torques[index]) <= limit:
                return Obstacle(Why.TORQUE_JUMPED, name, f"{change:.0f}")
            return Obstacle(Why.TORQUE_TOO_LARGE, name, f"{torques[index]:.0f}")
        return None
