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
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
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
        self._names = [part.needs.part for part in self._parts]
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
        self._time = -math.inf  # of the cycle before
        self._is_stopped = np.ones(len(robot.joint_names), dtype=bool)

    def step(self, estimate: Estimate) -> Feedback:
        """Decide on the estimator's newest estimate."""
        trust = self._monitor.trust
        inputs = (trust, estimate.situation, estimate.graph[0].contacts)
        is_news = inputs != self._inputs
        self._inputs = inputs
        if is_news and (trust.obstacles or self._outages):
            self._outages = outages_of(self._table, estimate, trust)

        obstacles = self.latest.obstacles
        held = []
        if is_news or trust.implausible or obstacles:
            for part in self._parts:
                if is_news or trust.implausible or part.obstacle is not None:
                    part.decide(estimate, trust, self._time)
            obstacles = self._obstacles()
            held = [part.needs for part in self._parts if part.is_held]
        self._time = estimate.time

        torques = estimate.torques.copy()
        stamps = dict.fromkeys(self._names, estimate.stamp)
        for needs in held:
            torques[needs.joints] = self.latest.torques[needs.joints]
            stamps[needs.part] = self.latest.stamps[needs.part]
        return self._give(torques, stamps, obstacles, estimate.time)

    def stop_all(self, now: float) -> Feedback:
        """Disarm every part, because there are no more estimates."""
        for part in self._parts:
            part.block(Obstacle(Why.NODE_FAILING), now)
        return self._give(self.latest.torques.copy(), {}, self._obstacles(), now)

    def _obstacles(self) -> dict[str, Obstacle]:
        return {p.needs.part: p.obstacle for p in self._parts if p.obstacle is not None}

    def _give(
        self,
        torques: Array,
        stamps: dict[str, float],
        obstacles: dict[str, Obstacle],
        now: float,
    ) -> Feedback:
        """The new `latest`: these torques and stamps, less the stopped parts'."""
        disarmed: tuple[str, ...] = ()
        if obstacles != self.latest.obstacles or not self.history.stops:
            disarmed = tuple(name for name in obstacles if name in self.latest.stamps)
            texts = {name: [o.reason, o.remedy] for name, o in obstacles.items()}
            self.history.update(now, texts)
            for part in self._parts:
                self._is_stopped[part.needs.joints] = part.obstacle is not None
        torques[self._is_stopped] = math.nan
        for name in obstacles:
            stamps.pop(name, None)
        self.latest = Feedback(torques, stamps, obstacles, disarmed, self._outages)
        return self.latest


class _Arming:
    """It is armed while its `obstacle` is None. Times are in seconds.

    Attributes:
        is_held: Whether it stays armed, and is sent its last plausible torques again.
    """

    def __init__(self, needs: Needs) -> None:
        self.needs = needs
        self.obstacle: Obstacle | None = Obstacle(Why.NO_ENCODERS)
        self.is_held = False
        self._passed_at = -math.inf  # the time of those torques
        self._armed_at = -math.inf
        self._blocked_at = -math.inf
        self._pause = 0.0  # with no obstacle, before it is armed again
        self._logged: Why | None = None
        self._unlogged_since = math.inf

    def decide(self, estimate: Estimate, trust: Trust, before: float) -> None:
        """Arm, hold or disarm. `before` is the time of the cycle before this one."""
        now = estimate.time
        is_armed = self.obstacle is None
        obstacle = gate.obstacle_to(self.needs, estimate, trust, is_armed=is_armed)
        implausible = gate.implausible_torque(self.needs, trust)
        if not self.is_held:
            self._passed_at = before
        is_recent = abs(now - self._passed_at) <= limits.LONGEST_HOLD
        may_hold = obstacle is None and is_armed and is_recent
        self.is_held = may_hold and implausible is not None
        if self.is_held:
            return

        obstacle = obstacle or implausible
        if obstacle is not None:
            self.block(obstacle, now)
        elif not is_armed and abs(now - self._blocked_at) < self._pause:
            self.obstacle = Obstacle(Why.SETTLING, detail=f"{self._pause:g}")
        elif not is_armed:
            self._arm(now)

    def block(self, obstacle: Obstacle, now: float) -> None:
        """Disarm, or stay so. A part that keeps stopping waits longer each time."""
        was_armed = self.obstacle is None
        self.obstacle = obstacle
        self.is_held = False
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
