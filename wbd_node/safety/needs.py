"""Which boards and sensors one part's torques rest on."""

from wbd_node.estimation.estimate import Situation
from wbd_node.model.robot import Frame, Robot
from wbd_node.sensing.health import HealthMonitor
from wbd_node.sensing.source import Source


class Needs:
    """A joint's torque balances all that lies beyond it.

    Attributes:
        board: The part's own encoders.
        joints: Its joints' indices.
        links: Those that its joints carry.
        boards: Its own, and those of the limbs that it carries.
        sensors: The F/T sensors beyond it or before it, each with the others that lie
            in series with it, and can measure the limb in its place.
    """

    def __init__(self, robot: Robot, health: HealthMonitor, board: Source) -> None:
        self._robot = robot
        self._health = health
        self._paths: dict[Frame, list[Source]] = {}
        self.board = board
        self.joints = range(board.channels.start, board.channels.stop)
        tops = [robot.link_of_joint[joint] for joint in self.joints]
        self.links = {link for top in tops for link in robot.links_beyond(top)}

        carried = [
            j for j, link in enumerate(robot.link_of_joint) if link in self.links
        ]
        others = [part for part in health.parts_with(carried) if part is not board]
        self.boards = [board, *others]

        self.sensors = {
            sensor: _in_series_with(robot, sensor)
            for sensor, mounted in enumerate(robot.sensors)
            if mounted.child_link in self.links or robot.sensor_carries(sensor, tops)
        }

    def path_to_reference(self, situation: Situation) -> list[Source]:
        """The boards between the part and the frame that its kinematics start from."""
        frame = situation.reference
        if situation.imu is not None and self.joints[0] in situation.imu_side:
            frame = situation.imu
        if frame not in self._paths:
            robot = self._robot
            to_part = set(robot.joints_moving(robot.link_of_joint[self.joints[0]]))
            to_frame = set(robot.joints_moving(frame.link))
            # Both ways start at the root, so what they share is not between the two.
            self._paths[frame] = self._health.parts_with(to_part ^ to_frame)
        return self._paths[frame]


def _in_series_with(robot: Robot, sensor: int) -> list[int]:
    """The other F/T sensors that this one carries, or that carry it."""
    own_link = robot.sensors[sensor].child_link
    return [
        other
        for other, mounted in enumerate(robot.sensors)
        if other != sensor
        if robot.sensor_carries(sensor, [mounted.child_link])
        or robot.sensor_carries(other, [own_link])
    ]
