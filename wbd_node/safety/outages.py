"""Which sources the estimate does without, why, and what it goes by in their place.

A part may be fed all the while, so its obstacle does not tell of them.
"""

from wbd_node.estimation.estimate import Estimate, Situation
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.safety.trust import Trust
from wbd_node.sensing.source import State
from wbd_node.sensing.table import ChannelTable


def outages_of(
    table: ChannelTable, estimate: Estimate, trust: Trust
) -> dict[str, list[str]]:
    """By source, the reason, the remedy and the stand-in.

    Neither a source that the robot lacks counts, nor one that waits as the node starts.
    """
    situation = estimate.situation
    stand_ins = {
        part.name: "its joints have no torques"
        for part in table.parts
        if part.state is State.FAILED
    }
    if situation.imu is not None and situation.reference is not situation.imu:
        stand_ins[table.imu.name] = f"{situation.reference.name} is taken to be still"
    for sensor, source in enumerate(table.sensors):
        if not situation.working[sensor] and source.name in trust.obstacles:
            stand_ins[source.name] = _stand_in_for(sensor, situation)

    return {
        source.name: _texts(trust.obstacles[source.name], stand_ins[source.name])
        for source in table.sources
        if source.name in stand_ins and source.name in trust.obstacles
        if source.state is State.FAILED or (source.usable and situation.ready)
    }


def _texts(obstacle: Obstacle, stand_in: str) -> list[str]:
    has_stand_in = obstacle.why is not Why.ROBOT_SILENT
    return [obstacle.reason, obstacle.remedy, stand_in if has_stand_in else ""]


def _stand_in_for(sensor: int, situation: Situation) -> str:
    robot = situation.dynamics.robot
    own_link = robot.sensors[sensor].child_link
    working = [
        (i, other) for i, other in enumerate(robot.sensors) if situation.working[i]
    ]
    for index, other in working:
        if robot.sensor_carries(index, [own_link]):
            return f"{other.name} measures the whole limb"
    for _, other in working:
        if robot.sensor_carries(sensor, [other.child_link]):
            return f"{other.name} stands in, and misses any push between the two"
    return "the limb's torques come from the model alone"
