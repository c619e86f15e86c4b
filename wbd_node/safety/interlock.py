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
        self._evidence = Evidence(estimator)
        self._limits = np.array(limits)
        self._largest_changes = MAX_CHANGE * self._limits
        self._fed = np.full(len(limits), math.nan)  # the last plausible torques
        self._gates = [
            _Gate(Needs(robot, estimator.health, board), self._evidence)
            for board in estimator.health.parts
            if board.name in robot.boards
        ]
        self._gate_of_joint = {
            joint: gate for gate in self._gates for joint in gate.needs.joints
        }
        self.latest = Feedback(
            torques=self._fed.copy(),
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
        has_news = self._evidence.has_changed(estimate)
        implausible = self._implausible(estimate)
        for gate in self._gates:
            channels = gate.needs.board.channels
            if gate.step(estimate, has_news, implausible.get(gate)):
                self._fed[channels] = estimate.torques[channels]
        return self._gather()

    def stop_all(self, now: float) -> Feedback:
        """Disarm every part, because there are no more estimates."""
        for gate in self._gates:
            gate.block(Obstacle(Why.NODE_FAILING), now)
        return self._gather()

    def _implausible(self, estimate: Estimate) -> dict["_Gate", Obstacle]:
        """The last line of defence, whatever the cause. It names one joint a part."""
        torques = estimate.torques
        is_small = np.abs(torques) <= self._limits
        changes = np.abs(torques - self._fed)  # NaN for a part that is not armed
        is_implausible = ~is_small | (changes > self._largest_changes)
        found = {}
        for joint in is_implausible.nonzero()[0].tolist():
            gate = self._gate_of_joint.get(joint)
            if gate is None or gate in found:
                continue
            name = estimate.joint_names[joint]
            if is_small[joint]:
                found[gate] = Obstacle(Why.TORQUE_JUMPED, name, f"{changes[joint]:.0f}")
            else:
                found[gate] = Obstacle(
                    Why.TORQUE_TOO_LARGE, name, f"{torques[joint]:.0f}"
                )
        return found

    def _gather(self) -> Feedback:
        """The gates' decisions, as the new `latest`."""
        stamps = {}
        obstacles = {}
        for gate in self._gates:
            board = gate.needs.board
            if gate.obstacle is None:
                stamps[board.name] = gate.stamp
            else:
                self._fed[board.channels] = math.nan
                obstacles[board.name] = gate.obstacle
        disarmed = tuple(part for part in obstacles if part in self.latest.stamps)
        self.latest = Feedback(self._fed.copy(), stamps, obstacles, disarmed)
        return self.latest


class _Gate:
    """One part. It is armed while its `obstacle` is None. Times are in seconds."""

    def __init__(self, needs: Needs, evidence: Evidence) -> None:
        self.needs = needs
        self._evidence = evidence
        self.obstacle: Obstacle | None = Obstacle(Why.NO_ENCODERS)
        self.stamp = math.nan
        self._passed_at = -math.inf  # when the torques were last plausible
        self._armed_at = -math.inf
        self._blocked_at = -math.inf
        self._pause = 0.0  # with no obstacle, before it is armed again
        self._logged: Why | None = None
        self._unlogged_since = math.inf

    def step(
        self, estimate: Estimate, has_news: bool, implausible: Obstacle | None
    ) -> bool:
        """Arm or disarm, and say whether the part gets this estimate's torques.

        Args:
            estimate: The newest one.
            has_news: Whether the evidence has changed since the cycle before.
            implausible: What is wrong with the torques themselves.
        """
        if self.obstacle is None:
            passes = self._stay_armed(estimate, has_news, implausible)
        else:
            passes = self._try_to_arm(estimate, implausible)
        if passes:
            self.stamp = estimate.stamp
            self._passed_at = estimate.time
        return passes

    def block(self, obstacle: Obstacle, now: float) -> None:
        """Disarm, or stay so. A part that keeps stopping waits longer each time."""
        was_armed = self.obstacle is None
        self.obstacle = obstacle
        self._blocked_at = now
        if was_armed:
            is_repeat = self._pause > 0 and now - self._armed_at < FORGIVEN_AFTER
            doubled = min(2 * self._pause, LONGEST_PAUSE)
            self._pause = doubled if is_repeat else FIRST_PAUSE
        self._log_obstacle(obstacle, now, was_armed=was_armed)

    def _log_obstacle(self, obstacle: Obstacle, now: float, *, was_armed: bool) -> None:
        """A stop is logged at once, and any other new reason once it has lasted."""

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

    def _stay_armed(
        self, estimate: Estimate, has_news: bool, implausible: Obstacle | None
    ) -> bool:
        if has_news:
            obstacle = self._evidence.obstacle_to_feeding(self.needs, estimate)
            if obstacle is not None:
                self.block(obstacle, estimate.time)
                return False
        if implausible is None:
            return True
        # Until then it stays armed, and its last plausible torques are sent again.
        if abs(estimate.time - self._passed_at) > LONGEST_HOLD:
            self.block(implausible, estimate.time)
        return False

    def _try_to_arm(self, estimate: Estimate, implausible: Obstacle | None) -> bool:
        if self._evidence.is_outdated(estimate):
            return False
        obstacle = (
            self._evidence.obstacle_to_feeding(self.needs, estimate)
            or self._evidence.obstacle_to_arming(self.needs, estimate)
            or implausible
        )
        if obstacle is not None:
            self.block(obstacle, estimate.time)
        elif abs(estimate.time - self._blocked_at) < self._pause:
            self.obstacle = Obstacle(Why.SETTLING, detail=f"{self._pause:g}")
        else:
            self._arm(estimate.time)
        return self.obstacle is None

    def _arm(self, now: float) -> None:
        self.obstacle = None
        self._armed_at = now
        self._logged = None
        self._unlogged_since = math.inf
        log.info("%s is fed", self.needs.board.name)
