"""The simulated robot's readings, in the layouts and on the ports of a real one."""

from typing import Literal

import numpy as np

from wbd_node.model import icub
from wbd_node.model.description import canonical_sensor_name
from wbd_node.sim.body import Body
from wbd_node.sim.drives import Drives
from wbd_node.sim.sensors import Readings
from wbd_node.wire.board_rpc import POSITION, STIFF
from wbd_node.wire.bottle import OK, Items
from wbd_node.wire.decoding import SIX_AXIS, TEMPERATURES

# `yarp4` is `current` with YARP 4.0's longer state and its board protocol.
Generation = Literal["legacy", "current", "yarp4"]


class RobotMessages:
    """Encodes readings for one robot's ports.

    Attributes:
        boards: Each part's joint indices, in its board's order.
        axis_counts: How many axes each board has, with eyes and fingers.
        ft_ports: Each F/T port's sensors.
    """

    def __init__(
        self, body: Body, drives: Drives, robot: str, generation: Generation
    ) -> None:
        self._drives = drives
        self.prefix = f"/{robot}"
        self.generation = generation
        kind = body.description.body
        names = body.joint_names
        self.boards = {
            part: [names.index(joint) for joint in joints if joint in names]
            for part, joints in kind.boards.items()
        }
        self.axis_counts = {
            part: len(joints) + kind.finger_and_eye_axes.get(part, 0)
            for part, joints in kind.boards.items()
        }
        self._imu_place = kind.place_of_imu(body.imu_frame) or "head"

        self.ft_ports: dict[str, list[int]] = {}
        sensors = list(map(canonical_sensor_name, body.sensor_names))
        row = body.description.row
        for limb, listed in kind.ft_ports.items():
            # A leg's port carries only the sensors that this very robot has there.
            own = [name for name in listed if row and name in row.ft] or listed
            for name in filter(sensors.__contains__, own):
                port = f"{self.prefix}/{limb}/FT/measures:o"
                if generation == "legacy":
                    port = f"{self.prefix}/{icub.SENSOR_LIMBS.get(name, name)}/analog:o"
                self.ft_ports.setdefault(port, []).append(sensors.index(name))

    def encode(self, readings: Readings, stamp: float) -> dict[str, Items]:
        """One message for each port."""
        messages: dict[str, Items] = {}
        degrees = np.degrees(readings.joint_positions).tolist()
        for part, joints in self.boards.items():
            positions = [degrees[joint] for joint in joints]
            positions += [0.0] * (self.axis_counts[part] - len(joints))
            if self.generation == "legacy":
                messages[f"{self.prefix}/{part}/state:o"] = positions
            else:
                state = self._extended_state(positions, joints)
                messages[f"{self.prefix}/{part}/stateExt:o"] = state

        acceleration = readings.accelerometer.tolist()
        rates = np.degrees(readings.gyroscope).tolist()
        zeros = [0.0] * 3
        if self.generation == "legacy" and self._imu_place == "head":
            messages[f"{self.prefix}/inertial"] = zeros + acceleration + rates + zeros
        else:
            imu = [[[values, stamp]] for values in (rates, acceleration, zeros, zeros)]
            port = f"{self.prefix}/{self._imu_place}/inertials/measures:o"
            messages[port] = [*imu, *([] for _ in range(8))]

        wrenches = readings.ft.tolist()
        for port, sensors in self.ft_ports.items():
            if self.generation == "legacy":
                messages[port] = wrenches[sensors[0]]
                continue
            messages[port] = [[] for _ in range(12)]
            messages[port][TEMPERATURES] = [
                [[readings.celsius], stamp] for _ in sensors
            ]
            messages[port][SIX_AXIS] = [[wrenches[sensor], stamp] for sensor in sensors]
        return messages

    def _extended_state(self, positions: list[float], joints: list[int]) -> Items:
        others = len(positions) - len(joints)
        control = [self._drives.control_mode(joint).code for joint in joints]
        interaction = [self._drives.interaction_mode(joint).code for joint in joints]
        zeros = [0.0] * len(positions)
        fields: Items = [
            positions,
            *[zeros] * 8,
            control + [POSITION.code] * others,
            interaction + [STIFF.code] * others,
        ]
        fields += [zeros] if self.generation == "yarp4" else []
        return [item for values in fields for item in (values, OK)]
