"""Which sources one part's torques rest on."""

from wbd_node.estimation.estimate import Situation
from wbd_node.model.robot import Frame, Robot
from wbd_node.sensing.source import Source
from wbd_node.sensing.table import ChannelTable


class Needs:
    """A joint's torque balances all that lies beyond it. Sources go by their names.

    Attributes:
        part: The part's name, and that of its own encoders.
        joints: Its joints' indices.
        links: Those that its joints carry.
        boards: Its own, and those of the limbs that it carries.
        sensors: The F/T sensors beyond it or before it, each with the others that lie
            in series with it, and can measure the limb in its place.
    """

    def __init__(self, robot: Robot, table: ChannelTable, board: Source) -> None:
        self._robot = robot
        self._table = table
        self._paths: dict[Frame, list[str]] = {}
        self.part = board.name
        self.joints = board.channels
        tops = robot.link_of_joint[self.joints]
        self.links = {link for top in tops for link in robot.links_beyond(top)}

        carried = [
            j for j, link in enumerate(robot.link_of_joint) if link in self.links
        ]
        others = [part.name for part in table.parts_with(carried) if part is not board]
        self.boards = [board.name, *others]

        self.sensors = {
            mounted.name: _in_series_with(robot, sensor)
            for sensor, mounted in enumerate(robot.sensors)
            if mounted.child_link in self.links or robot.sensor_carries(sensor, tops)
        }

    def path_to_reference(self, situation: Situation) -> list[str]:
        """The boards between the part and the frame that its kinematics start from."""
        frame = situation.reference
        if situation.imu is not None and self.joints.start in situation.imu_side:
            frame = situation.imu
        if frame not in self._paths:
            robot = self._robot
            to_part = set(robot.joints_moving(robot.link_of_joint[self.joints.start]))
            to_frame = set(robot.joints_moving(frame.link))
            # Both ways start at the root, so what they share is not between the two.
            between = self._table.parts_with(to_part ^ to_frame)
            self._paths[frame] = [part.name for part in between]
        return self._paths[frame]


def _in_series_with(robot: Robot, sensor: int) -> list[str]:
    """The other F/T sensors that this one carries, or that carry it."""
    own_link = robot.sensors[sensor].child_link
    return [
        mounted.name
        for other, mounted in enumerate(robot.sensors)
        if other != sensor
        if robot.sensor_carries(sensor, [mounted.child_link])
        or robot.sensor_carries(other, [own_link])
    ]
