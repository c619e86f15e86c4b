"""Is there evidence that a part's torques are right? If not, what is missing?"""

import math

from wbd_node.contacts.contact import Contact
from wbd_node.contacts.graph import Quality
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.estimation.offset_trust import Cause, Origin
from wbd_node.model.defaults import is_model_named
from wbd_node.model.description import canonical_sensor_name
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
    """Reads what the estimator knows, and changes none of it."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._health = estimator.health
        self._uprightness = estimator.vigilance.uprightness
        self._ratings = joint_ratings(estimator.robot)
        self._basis: tuple[object, ...] = ()

    def is_outdated(self, estimate: Estimate) -> bool:
        """Whether new offsets were found in this very cycle, too late for it."""
        return estimate.situation.offsets_revision != self._estimator.offsets.revision

    def has_changed(self, estimate: Estimate) -> bool:
        """Whether `obstacle_to_feeding` might find one where it found none before.

        Call it once a cycle. The situation is built anew whenever a source's state, a
        setting or a board's mode changes. All else that the obstacles rest on must be
        listed here.
        """
        offsets = self._estimator.offsets
        basis = (
            estimate.situation,
            estimate.graph[0].contacts,
            offsets.revision,
            self._uprightness.is_confirmed,
            self._uprightness.doubted,
            self._health.limbs_at_zero(),
        )
        has_changed = basis != self._basis
        self._basis = basis
        return has_changed or bool(offsets.trust.doubts or offsets.retaking)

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
        sensors = [health.sensors[sensor] for sensor in needs.sensors]
        for source in (*needs.boards, *sensors):
            if source.usable and not source.is_vetted:
                return Obstacle(Why.VETTING, source.name)
        # A sensor that is back must pass its offset's test first. What has changed may
        # be a push, which the sensor that stands in for it would miss.
        for sensor in self._estimator.offsets.trust.cut_out.intersection(needs.sensors):
            if health.sensors[sensor].usable:
                return self._sensor(sensor)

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
        """The angles of the part, of all that it carries, and on the way to the IMU."""
        situation = estimate.situation
        if needs.board.state is State.ABSENT:
            return Obstacle(Why.NO_ENCODERS)
        for board in (*needs.boards, *needs.path_to_reference(situation)):
            obstacle = self._board(board, estimate)
            if obstacle is not None:
                return obstacle
        for name in estimate.joint_names[needs.board.channels]:
            if name in situation.faulted_joints:
                return Obstacle(Why.HARDWARE_FAULT, name)
        return None

    def _board(self, board: Source, estimate: Estimate) -> Obstacle | None:
        if board.state is State.FAILED:
            return _failure_of(board)
        if board.state is State.ABSENT and self._is_missed(board, estimate):
            return Obstacle(Why.UNKNOWN_POSE, board.name)
        if board in self._uprightness.doubted:
            return Obstacle(Why.GRAVITY_MOVED, board.name)
        if board in self._health.limbs_at_zero():
            return Obstacle(Why.ONLY_ZEROS, board.name)
        for name in estimate.joint_names[board.channels]:
            if name in estimate.situation.misnamed_joints:
                return Obstacle(Why.MISNAMED, name)
        return None

    def _is_missed(self, board: Source, estimate: Estimate) -> bool:
        """Whether a part with no encoders and no given pose is there all the same."""
        robot = self._estimator.robot
        names = estimate.joint_names[board.channels]
        is_posed = not self._estimator.settings.held_angles.keys().isdisjoint(names)
        if is_posed or board.name not in robot.boards:
            return False
        if board in self._uprightness.chain(estimate.situation.imu):
            return True
        first = robot.link_of_joint[board.channels.start]
        return any(
            source.usable and first in robot.path_to_root(sensor.child_link)
            for source, sensor in zip(self._health.sensors, robot.sensors, strict=True)
        )

    def _gravity(self, estimate: Estimate) -> Obstacle | None:
        """Why gravity is not confirmed, unless it is."""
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
        if uprightness.fitting_mount is not None:
            return Obstacle(Why.OTHER_MOUNT, detail=uprightness.fitting_mount)
        degrees = f"{math.degrees(uprightness.tilt):.0f}"
        return Obstacle(Why.TILTED, uprightness.support, degrees)

    def _sensors(self, needs: Needs, estimate: Estimate) -> Obstacle | None:
        """Every sensor in use must be trusted, and any other must have a stand-in."""
        if Origin.GUESSED in self._estimator.offsets.trust.origins.values():
            return Obstacle(Why.OFFSET_GUESSED)
        working = estimate.situation.working
        for sensor, stand_ins in needs.sensors.items():
            has_stand_in = not working[sensor] and working[stand_ins].any()
            if not has_stand_in or self._may_feel_a_push(sensor, estimate):
                obstacle = self._sensor(sensor)
                if obstacle is not None:
                    return obstacle
        return None

    def _may_feel_a_push(self, sensor: int, estimate: Estimate) -> bool:
        """Whether a free limb's sensor came back with a change that one force explains.

        The sensor that stands in for it would miss that force.
        """
        doubt = self._estimator.offsets.trust.doubts.get(sensor)
        if doubt is None or not doubt.is_like_a_load:
            return False
        supports = [c.link for c in estimate.situation.predictor.supports]
        is_free = not self._estimator.robot.sensor_carries(sensor, supports)
        return is_free and self._health.sensors[sensor].usable

    def _sensor(self, sensor: int) -> Obstacle | None:
        """What is wrong with an F/T sensor or its offset. One may be turned off."""
        source = self._health.sensors[sensor]
        offsets = self._estimator.offsets
        if source.state is State.ABSENT:
            is_missed = self._is_expected(sensor)
            return Obstacle(Why.NO_SENSOR, source.name) if is_missed else None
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
        awaits_test = doubt.cause is Cause.INTERRUPTED and not doubt.failures
        if awaits_test or not source.is_vetted:
            return Obstacle(Why.VETTING, source.name)
        return Obstacle(_WHY_OF_CAUSE[doubt.cause], source.name)

    def _is_expected(self, sensor: int) -> bool:
        """Whether the named robot has this sensor, on a limb that is running."""
        estimator = self._estimator
        robot = estimator.robot
        name = robot.sensor_names[sensor]
        row = robot.description.row
        if row is None or not is_model_named(estimator.settings):
            return False
        limb = self._health.parts_with(robot.joints_felt_by(sensor))
        is_running = any(part.usable for part in limb)
        is_wanted = name not in self._health.disabled
        return is_running and is_wanted and canonical_sensor_name(name) in row.ft

    def _measurement(self, needs: Needs, estimate: Estimate) -> Obstacle | None:
        """Some sensor must measure the part, and no touch on it may go unmeasured."""
        quality = estimate.quality[needs.board.channels].tolist()
        # No sensor ever measures the neck, and no controller reads its port.
        best = estimate.quality.max() if needs.board.name == "head" else max(quality)
        if min(quality) == Quality.INVALID or best != Quality.MEASURED:
            return Obstacle(Why.NOT_MEASURED)

        for contact in estimate.graph[0].contacts:
            if contact.link in needs.links and self._is_unmeasured_touch(contact):
                link = self._estimator.robot.link_names[contact.link]
                return Obstacle(Why.UNMEASURED_TOUCH, link)
        return None

    def _is_unmeasured_touch(self, contact: Contact) -> bool:
        """Whether a contact of the root's subgraph is a touch beyond a failed sensor.

        The root's own contact takes such a touch up, so the joints miss it, unless the
        skin gives its force.
        """
        # Piece 0 holds the root, and piece i + 1 lies beyond sensor i.
        piece = self._estimator.robot.piece_of_link[contact.link]
        if contact.source != "skin" or piece == 0:
            return False
        has_failed = self._health.sensors[piece - 1].state is not State.ABSENT
        is_taken_as_zero = contact.mean is not None and not any(contact.mean)
        return has_failed and is_taken_as_zero


def _failure_of(source: Source) -> Obstacle:
    """The obstacle for a failed source, with the remedy that suits its problem."""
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
    if source.problem and source.is_board and channel:
        return Obstacle(Why.BAD_ENCODER, channel, source.problem)
    return Obstacle(Why.BAD_SOURCE, source.name, source.condition)
