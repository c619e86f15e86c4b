"""Sums up each source's state, doubt and offset as the obstacle to relying on it."""

from collections.abc import Sequence

from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.offsets import OffsetCalibrator, Origin
from wbd_node.model.defaults import is_model_named
from wbd_node.model.description import canonical_sensor_name
from wbd_node.model.robot import Robot
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.safety.recovery import Cause, Recovery
from wbd_node.safety.trust import Trust, failure_of
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.source import Source, State
from wbd_node.sensing.table import ChannelTable
from wbd_node.settings import Settings


class Assessment:
    """Reads what is known of the sources, and changes none of it."""

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        table: ChannelTable,
        offsets: OffsetCalibrator,
        recovery: Recovery,
    ) -> None:
        self._robot = robot
        self._table = table
        self._offsets = offsets
        self._recovery = recovery
        self._posed = table.parts_with([*map(robot.joint_index, settings.held_angles)])
        self._limbs = [
            table.parts_with(robot.joints_felt_by(sensor))
            for sensor in range(len(robot.sensors))
        ]
        self._felt_joints = [
            [robot.joint_names[joint] for joint in robot.joints_felt_by(sensor)]
            for sensor in range(len(robot.sensors))
        ]
        row = robot.description.row
        self._expected = row.ft if row is not None and is_model_named(settings) else ()

    def trust(self, estimate: Estimate, implausible: dict[str, Obstacle]) -> Trust:
        """The trust in the sources of this estimate."""
        table = self._table
        found = {part: self._of_board(part, estimate) for part in table.parts}
        found[table.imu] = self._of_imu()
        for index, source in enumerate(table.sensors):
            found[source] = self._of_sensor(index, estimate)
        obstacles = {s.name: obstacle for s, obstacle in found.items() if obstacle}
        heard = [source for source in found if source.state is not State.ABSENT]
        if len(heard) > 1 and all(source.problem == Problem.STALE for source in heard):
            failed = [source.name for source in heard if source.state is State.FAILED]
            obstacles |= dict.fromkeys(failed, Obstacle(Why.ROBOT_SILENT))

        six_axis = [s for s in (table.imu, *table.sensors) if s.name in obstacles]
        return Trust(
            obstacles=obstacles,
            absent=frozenset(s.name for s in found if s.state is State.ABSENT),
            replaceable=frozenset(
                s.name for s in six_axis if self._is_replaceable(s, estimate)
            ),
            joining=frozenset(s.name for s in six_axis if self._is_joining(s)),
            implausible=implausible,
        )

    def _of_board(self, board: Source, estimate: Estimate) -> Obstacle | None:
        if board.state is State.FAILED:
            return failure_of(board, is_board=True)
        if board.state is State.ABSENT:
            is_missed = self._is_missed(board)
            return Obstacle(Why.UNKNOWN_POSE, board.name) if is_missed else None
        names = estimate.joint_names[board.channels]
        for name in names:
            if name in estimate.situation.misnamed_joints:
                return Obstacle(Why.MISNAMED, name)
        if obstacle := self._of_uncalibrated(names):
            return obstacle
        if Origin.GUESSED in self._offsets.origins.values():
            return Obstacle(Why.OFFSET_GUESSED)  # which holds for every part
        return self._of_doubt(board)

    def _of_uncalibrated(self, joints: Sequence[str]) -> Obstacle | None:
        unknown = [name for name in joints if name in self._table.unknown_joints]
        if not unknown:
            return None
        return Obstacle(Why.UNCALIBRATED, unknown[0], ", ".join(unknown))

    def _of_imu(self) -> Obstacle | None:
        imu = self._table.imu
        if imu.state is State.ABSENT or not self._recovery.chain:
            return None
        doubt = self._recovery.doubts.get(imu)
        if doubt is not None and not doubt.is_left_out:
            for source in self._recovery.chain:
                if source.state is State.FAILED:
                    return Obstacle(Why.NO_GRAVITY, source.name, source.condition)
        if imu.state is State.FAILED:
            return failure_of(imu, is_board=False)
        return self._of_doubt(imu)

    def _of_sensor(self, sensor: int, estimate: Estimate) -> Obstacle | None:
        source = self._table.sensors[sensor]
        offsets = self._offsets
        if source.state is State.ABSENT:
            is_missed = self._is_expected(sensor)
            return Obstacle(Why.NO_SENSOR, source.name) if is_missed else None
        if source.state is State.FAILED:
            return failure_of(source, is_board=False)
        if sensor not in offsets.origins or sensor in offsets.retaking:
            names = self._felt_joints[sensor]
            if obstacle := self._of_uncalibrated(names):
                return obstacle
            reason = offsets.job.reason if offsets.job else "waiting"
            return Obstacle(Why.NO_OFFSET, source.name, reason)
        if frames := offsets.contradicted.get(sensor):
            return Obstacle(Why.WRONG_SUPPORT, source.name, " and ".join(frames))
        if estimate.situation.working[sensor]:
            return self._of_doubt(source)
        # It may have passed in this very cycle, too late for this estimate.
        return self._of_doubt(source) or Obstacle(Why.VETTING, source.name)

    def _of_doubt(self, source: Source) -> Obstacle | None:
        doubt = self._recovery.doubts.get(source)
        if doubt is None or doubt.cause is Cause.GAP:
            return None
        return doubt.obstacle or Obstacle(Why.VETTING, source.name)

    def _is_joining(self, source: Source) -> bool:
        doubt = self._recovery.doubts.get(source)
        is_new = doubt is not None and doubt.cause is Cause.NEW and doubt.is_left_out
        return is_new and source.usable and doubt is not None and not doubt.obstacle

    def _is_replaceable(self, source: Source, estimate: Estimate) -> bool:
        doubt = self._recovery.doubts.get(source)
        if source is self._table.imu:
            is_left_out = doubt is not None and doubt.is_left_out
            return is_left_out and estimate.situation.has_still_support
        sensor = self._table.sensors.index(source)
        if estimate.situation.working[sensor]:
            return False
        # On a free leg, the foot's sensor would miss a push that the hip's feels.
        supports = [c.link for c in estimate.situation.predictor.supports]
        is_pushed = doubt is not None and doubt.is_like_a_load and source.usable
        is_free = not self._robot.sensor_carries(sensor, supports)
        is_first = self._robot.limb_of_sensor[sensor] == sensor
        return not (is_pushed and is_free and is_first)

    def _is_missed(self, board: Source) -> bool:
        """Whether a part with no encoders and no given pose is there all the same."""
        robot = self._robot
        if board in self._posed or board.name not in robot.boards:
            return False
        if board in self._recovery.chain:
            return True
        first = robot.link_of_joint[board.channels.start]
        return any(
            source.usable and first in robot.path_to_root(sensor.child_link)
            for source, sensor in zip(self._table.sensors, robot.sensors, strict=True)
        )

    def _is_expected(self, sensor: int) -> bool:
        """Whether the named robot has this sensor, on a limb that is running."""
        name = self._robot.sensor_names[sensor]
        is_running = any(part.usable for part in self._limbs[sensor])
        is_wanted = name not in self._table.disabled
        is_named = canonical_sensor_name(name) in self._expected
        return is_running and is_wanted and is_named
