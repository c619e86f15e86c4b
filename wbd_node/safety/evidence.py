"""Is there evidence that a part's torques are right? If not, what is missing?"""

import math

from wbd_node.contacts.graph import Quality
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.estimation.offset_trust import Cause, Origin
from wbd_node.model.ratings import joint_ratings
from wbd_node.safety.needs import Needs
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.sensing.findings import Problem
from wbd_node.sensing.source import Source, State

LIMIT_SHARE_TO_ARM = 0.6  # of `health.limit_margin`; the rest keeps it from fluttering

_WHY_OF_CAUSE = {
    Cause.UNTESTED: Why.OFFSET_UNTESTED,
    Cause.ENCODER_GAP: Why.OFFSET_CHANGED,
    Cause.INTERRUPTED: Why.OFFSET_CHANGED,
    Cause.TILTED: Why.OFFSET_TILTED,
}


class Evidence:
    """Reads what the estimator knows, and changes nothing."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._health = estimator.health
        self._uprightness = estimator.vigilance.uprightness
        self._ratings = joint_ratings(estimator.robot)

    def is_outdated(self, estimate: Estimate) -> bool:
        """Whether new offsets were found in this very cycle, too late for it."""
        return estimate.situation.offsets_revision != self._estimator.offsets.revision

    def obstacle_to_feeding(self, needs: Needs, estimate: Estimate) -> Obstacle | None:
        """What must hold in every cycle. The first obstacle is the root cause."""
        return (
            self._encoders(needs, estimate)
            or self._gravity(estimate)
            or self._sensors(needs, estimate)
            or self._measurement(needs, estimate)
        )

    def obstacle_to_arming(self, needs: Needs, estimate: Estimate) -> Obstacle | None:
        """What must hold as well before a part is armed."""
        health = self._health
        sensors = [health.sensors[sensor] for limb in needs.limbs for sensor in limb]
        for source in (*needs.boards, *sensors):
            if source.usable and not source.is_vetted:
                return Obstacle(Why.VETTING, source.name)

        margin = LIMIT_SHARE_TO_ARM * self._estimator.settings.health.limit_margin
        for board in (*needs.boards, *needs.path_to_reference(estimate.situation)):
            angles = estimate.joint_positions[board.channels].tolist()
            for rating, angle in zip(
                self._ratings[board.channels], angles, strict=True
            ):
                if board.usable and rating.excess(angle) > margin:
                    return Obstacle(Why.BEYOND_LIMITS, rating.name)
        return None

    def _encoders(self, needs: Needs, estimate: Estimate) -> Obstacle | None:
        situation = estimate.situation
        if needs.board.state is State.ABSENT:
            return Obstacle(Why.NO_ENCODERS)
        for board in (*needs.boards, *needs.path_to_reference(situation)):
            if board.state is State.FAILED:
                return _failure_of(board)
            if board in self._uprightness.doubted:
                return Obstacle(Why.GRAVITY_MOVED, board.name)
            if self._health.reads_only_zeros(board):
                return Obstacle(Why.ONLY_ZEROS, board.name)
        if situation.faulted_joints:
            for name in estimate.joint_names[needs.board.channels]:
                if name in situation.faulted_joints:
                    return Obstacle(Why.HARDWARE_FAULT, name)
        return None

    def _gravity(self, estimate: Estimate) -> Obstacle | None:
        uprightness = self._uprightness
        if uprightness.is_confirmed:
            return None
        for source in uprightness.chain(estimate.situation.imu):
            if source.state is State.FAILED:
                return Obstacle(Why.NO_GRAVITY, source.name, source.condition)
        if uprightness.tilt is None:
            return Obstacle(Why.VETTING, self._health.imu.name)
        if not uprightness.has_right_size:
            return Obstacle(Why.GRAVITY_SIZE, detail=f"{uprightness.gravity_size:.2g}")
        degrees = f"{math.degrees(uprightness.tilt):.0f}"
        return Obstacle(Why.TILTED, uprightness.support, degrees)

    def _sensors(self, needs: Needs, estimate: Estimate) -> Obstacle | None:
        """Every sensor in use must be trusted, and no limb may have lost all of its."""
        if Origin.GUESSED in self._estimator.offsets.trust.origins.values():
            return Obstacle(Why.OFFSET_GUESSED)
        working = estimate.situation.working
        for limb in needs.limbs:
            in_use = [sensor for sensor in limb if working[sensor]]
            for sensor in in_use or limb:
                obstacle = self._sensor(sensor)
                if obstacle is not None:
                    return obstacle
        return None

    def _sensor(self, sensor: int) -> Obstacle | None:
        source = self._health.sensors[sensor]
        offsets = self._estimator.offsets
        if source.state is State.ABSENT:
            return None
        if source.state is State.FAILED:
            return _failure_of(source)
        has_offset = sensor in offsets.trust.origins
        job = offsets.job
        if not has_offset or (sensor in offsets.retaking and job is not None):
            return Obstacle(
                Why.NO_OFFSET, source.name, job.reason if job else "waiting"
            )
        doubt = offsets.trust.doubts.get(sensor)
        if doubt is None:
            return None
        if not source.is_vetted:
            return Obstacle(Why.VETTING, source.name)
        return Obstacle(_WHY_OF_CAUSE[doubt.cause], source.name)

    def _measurement(self, needs: Needs, estimate: Estimate) -> Obstacle | None:
        quality = estimate.quality[needs.board.channels].tolist()
        # No sensor ever measures the neck, and no controller reads its port.
        best = estimate.quality.max() if needs.board.name == "head" else max(quality)
        if min(quality) == Quality.INVALID or best != Quality.MEASURED:
            return Obstacle(Why.NOT_MEASURED)

        robot = self._estimator.robot
        for contact in estimate.graph[0].contacts:
            piece = robot.piece_of_link[contact.link]
            if contact.source == "skin" and piece and contact.link in needs.links:
                # The root's contact takes up this touch, so the joints miss it.
                has_failed = self._health.sensors[piece - 1].state is not State.ABSENT
                if has_failed and contact.mean is not None and not any(contact.mean):
                    return Obstacle(
                        Why.UNMEASURED_TOUCH, robot.link_names[contact.link]
                    )
        return None


def _failure_of(source: Source) -> Obstacle:
    channel = source.finding.channel if source.finding else ""
    if source.problem == Problem.HOMING:
        return Obstacle(Why.HOMING, source.name)
    if source.problem == Problem.UNNAMED:
        return Obstacle(Why.UNNAMED, source.name)
    if source.problem == Problem.LATE:
        return Obstacle(Why.LATE, source.name)
    if source.problem == Problem.BEYOND_LIMITS:
        return Obstacle(Why.BEYOND_LIMITS, channel)
    if source.problem == Problem.JUMP and source.is_board:
        return Obstacle(Why.SLIPPED, source.name, channel)
    return Obstacle(Why.BAD_SOURCE, source.name, source.condition)
