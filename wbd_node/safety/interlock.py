"""Arms and disarms each part's torque controllers.

It reads no clock and does no I/O, so the live node, replay and the demo all decide
alike. `gate` says whether a part's torques can be believed. Here, that gets a memory:
a part that keeps stopping waits longer each time.
"""

import logging
import math
from dataclasses import dataclass, field

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.model.spatial import Array
from wbd_node.safety import gate, limits
from wbd_node.safety.needs import Needs
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.safety.outages import outages_of
from wbd_node.safety.stops import StopHistory
from wbd_node.safety.trust import Trust
from wbd_node.settings.schema import Safety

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
        outages: Per source that is out of use, the reason, the remedy and the stand-in.
    """

    torques: Array
    stamps: dict[str, float]
    obstacles: dict[str, Obstacle]
    disarmed: tuple[str, ...]
    outages: dict[str, list[str]] = field(default_factory=dict)


class Interlock:
    """Decides for each part, on the estimates of one `Estimator`.

    Attributes:
        latest: The newest decision.
        history: Each part's stops.
    """

    def __init__(self, estimator: Estimator) -> None:
        robot = estimator.robot
        self._monitor = estimator.monitor
        self._table = estimator.health
        self._outages: dict[str, list[str]] = {}
        self.history = StopHistory()
        self._parts = [
            _Arming(Needs(robot, estimator.health, board))
            for board in estimator.health.parts
            if board.name in robot.boards
        ]
        self.latest = Feedback(
            torques=np.full(len(robot.joint_names), math.nan),
            stamps={},
            obstacles=dict.fromkeys(robot.boards, Obstacle(Why.NO_ENCODERS)),
            disarmed=(),
        )
        settings = estimator.settings.safety
        if settings.max_tilt > Safety().max_tilt:
            degrees = math.degrees(settings.max_tilt)
            note = f"parts are armed at a tilt of up to {degrees:.0f} degrees"
            estimator.journal.note(f"safety.max_tilt: {note}")
        if not settings.check_offsets:
            note = "F/T offsets are trusted without a test"
            estimator.journal.note(f"safety.check_offsets: {note}")
        # The gate is a pure function of these immutable values.
        self._inputs: tuple[object, ...] = ()

    def step(self, estimate: Estimate) -> Feedback:
        """Decide on the estimator's newest estimate."""
        trust = self._monitor.trust
        inputs = (trust, estimate.situation, estimate.graph[0].contacts)
        is_news = inputs != self._inputs
        self._inputs = inputs
        if is_news and (trust.obstacles or self._outages):
            self._outages = outages_of(self._table, estimate, trust)

        torques = self.latest.torques.copy()
        for part in self._parts:
            is_settled = part.obstacle is None and not (is_news or trust.implausible)
            if is_settled or part.decide(estimate, trust):
                part.stamp = estimate.stamp
                part.passed_at = estimate.time
                torques[part.needs.joints] = estimate.torques[part.needs.joints]
        return self._gather(torques, estimate.time)

    def stop_all(self, now: float) -> Feedback:
        """Disarm every part, because there are no more estimates."""
        for part in self._parts:
            part.block(Obstacle(Why.NODE_FAILING), now)
        return self._gather(self.latest.torques.copy(), now)

    def _gather(self, torques: Array, now: float) -> Feedback:
        """The parts' states, as the new `latest`."""
        stamps = {}
        obstacles = {}
        for part in self._parts:
            if part.obstacle is None:
                stamps[part.needs.part] = part.stamp
            else:
                torques[part.needs.joints] = math.nan
                obstacles[part.needs.part] = part.obstacle
        disarmed = tuple(name for name in obstacles if name in self.latest.stamps)
        if obstacles != self.latest.obstacles or not self.history.stops:
            texts = {name: [o.reason, o.remedy] for name, o in obstacles.items()}
            self.history.update(now, texts)
        self.latest = Feedback(torques, stamps, obstacles, disarmed, self._outages)
        return self.latest


class _Arming:
    """It is armed while its `obstacle` is None. Times are in seconds.

    Attributes:
        stamp: The sensors' time for the torques that it was last given.
        passed_at: Our own time for them.
    """

    def __init__(self, needs: Needs) -> None:
        self.needs = needs
        self.obstacle: Obstacle | None = Obstacle(Why.NO_ENCODERS)
        self.stamp = math.nan
        self.passed_at = -math.inf
        self._armed_at = -math.inf
        self._blocked_at = -math.inf
        self._pause = 0.0  # with no obstacle, before it is armed again
        self._logged: Why | None = None
        self._unlogged_since = math.inf

    def decide(self, estimate: Estimate, trust: Trust) -> bool:
        """Arm or disarm, and say whether the part gets this estimate's torques."""
        now = estimate.time
        is_armed = self.obstacle is None
        obstacle = gate.obstacle_to(self.needs, estimate, trust, is_armed=is_armed)
        implausible = gate.implausible_torque(self.needs, trust)
        is_recent = abs(now - self.passed_at) <= limits.LONGEST_HOLD
        if obstacle is None and implausible and is_armed and is_recent:
            return False  # it stays armed, and its last torques are sent again

        obstacle = obstacle or implausible
        if obstacle is not None:
            self.block(obstacle, now)
        elif not is_armed and abs(now - self._blocked_at) < self._pause:
            self.obstacle = Obstacle(Why.SETTLING, detail=f"{self._pause:g}")
        elif not is_armed:
            self._arm(now)
        return self.obstacle is None

    def block(self, obstacle: Obstacle, now: float) -> None:
        """Disarm, or stay so. A part that keeps stopping waits longer each time."""
        was_armed = self.obstacle is None
        self.obstacle = obstacle
        self._blocked_at = now
        if was_armed:
            fed_for = now - self._armed_at
            is_repeat = self._pause > 0 and fed_for < limits.FORGIVEN_AFTER
            doubled = min(2 * self._pause, limits.LONGEST_PAUSE)
            self._pause = doubled if is_repeat else limits.FIRST_PAUSE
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
            log.warning(
                "%s is not fed: %s -> %s",
                self.needs.part,
                obstacle.reason,
                obstacle.remedy,
            )

    def _arm(self, now: float) -> None:
        self.obstacle = None
        self._armed_at = now
        self._logged = None
        self._unlogged_since = math.inf
        log.info("%s is fed", self.needs.part)
