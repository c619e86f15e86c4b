"""The simulated robot's readings, in the layouts and on the ports of a real one."""

from typing import Literal

import numpy as np

from wbd_node.model import icub
from wbd_node.model.robot import canonical_sensor_name
from wbd_node.sim.body import Body
from wbd_node.sim.drives import Drives
from wbd_node.sim.sensors import Readings
from wbd_node.wire.board_rpc import POSITION, STIFF
from wbd_node.wire.bottle import OK, Items

# `yarp4` is `current` with YARP 4.0's longer state and its board protocol.
Generation = Literal["legacy", "current", "yarp4"]


class RobotMessages:
    """`boards` has each part's joint indices; `ft_ports` each F/T port's sensors."""

    def __init__(
        self, body: Body, drives: Drives, robot: str, generation: Generation
    ) -> None:
        self._drives, self.prefix, self.generation = drives, f"/{robot}", generation
        names = body.joint_names
        self.boards = {
            part: [names.index(j) for j in joints if j in names]
            for part, joints in icub.PARTS.items()
        }
        self.ft_ports: dict[str, list[int]] = {}
        sensors = list(map(canonical_sensor_name, body.sensor_names))
        for name, limb in icub.SENSOR_LIMBS.items():
            if name in sensors:
                port = (
                    f"{limb}/analog:o"
                    if generation == "legacy"
                    else f"{limb.replace('foot', 'leg')}/FT/measures:o"
                )
                self.ft_ports.setdefault(f"{self.prefix}/{port}", []).append(
                    sensors.index(name)
                )

    def encode(self, readings: Readings, stamp: float) -> dict[str, Items]:
        messages: dict[str, Items] = {}
        degrees = np.degrees(readings.joint_positions).tolist()
        for part, joints in self.boards.items():
            positions = [degrees[joint] for joint in joints] + [0.0] * (
                icub.BOARD_AXES[part] - len(joints)
            )
            if self.generation == "legacy":
                messages[f"{self.prefix}/{part}/state:o"] = positions
            else:
                messages[f"{self.prefix}/{part}/stateExt:o"] = self._extended_state(
                    positions, joints
                )
        wrenches, acceleration = readings.ft.tolist(), readings.accelerometer.tolist()
        rates, zeros = np.degrees(readings.gyroscope).tolist(), [0.0] * 3
        if self.generation == "legacy":
            messages[f"{self.prefix}/inertial"] = zeros + acceleration + rates + zeros
            return messages | {
                port: wrenches[sensors[0]] for port, sensors in self.ft_ports.items()
            }
        imu = [[[values, stamp]] for values in (rates, acceleration, zeros, zeros)]
        messages[f"{self.prefix}/head/inertials/measures:o"] = [
            *imu,
            *([] for _ in range(8)),
        ]
        for port, sensors in self.ft_ports.items():
            temperatures = [[[readings.celsius], stamp] for _ in sensors]
            six_axis = [[wrenches[sensor], stamp] for sensor in sensors]
            messages[port] = [
                [],
                [],
                [],
                [],
                temperatures,
                six_axis,
                [],
                [],
                [],
                [],
                [],
                [],
            ]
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
