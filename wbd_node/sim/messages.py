"""The simulated robot's readings, in the layouts and on the ports of a real one."""

from functools import cache
from typing import Literal

import numpy as np

from wbd_node.model import icub
from wbd_node.model.description import canonical_sensor_name
from wbd_node.model.table import ICUB
from wbd_node.sim.body import Body
from wbd_node.sim.drives import Drives
from wbd_node.sim.sensors import SimulatedReadings
from wbd_node.wire.board_rpc import POSITION, STIFF
from wbd_node.wire.bottle import OK, Items, Vocab
from wbd_node.wire.decoding import (
    ACCELEROMETERS,
    GYROSCOPES,
    MOTOR_POSITIONS,
    SIX_AXIS,
    TEMPERATURES,
)

# `yarp4` is `current` with YARP 4.0's longer state and its board protocol.
# `gazebo` is `current` with the habits in gazebo.py.
Generation = Literal["legacy", "current", "yarp4", "gazebo"]

# A `measures:o` message has a list of sensors for each of twelve kinds.
_SENSOR_KINDS = 12
_MAGNETOMETERS = 2
_ORIENTATIONS = 3
# In a `stateExt:o` message, between the joints' angles and their modes.
_OTHER_FIELDS = 8
_BOARD_UPTIME = 1700.0  # s at the first tick; in microseconds that looks like a date


class RobotMessages:
    """Encodes readings for one robot's ports.

    Args:
        body: Its joints and sensors decide which ports there are.
        drives: They give the modes that the boards report.
        robot: The ports' prefix, without the slash.
        generation: Which ports it has, and their layouts.

    Attributes:
        boards: Each part's joint indices, in its board's order.
        axis_counts: How many axes each board has, with eyes and fingers.
        ft_ports: Each F/T port's sensors, as indices into `body.sensor_names`.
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
        self.is_gazebo = generation == "gazebo"
        more_axes = {} if self.is_gazebo else kind.finger_and_eye_axes
        self.axis_counts = {
            part: len(joints) + more_axes.get(part, 0)
            for part, joints in kind.boards.items()
        }
        self._is_icub = body.description.kind == ICUB
        self._counts_microseconds = body.description.kind == "ergoCub"
        self._booted_at: float | None = None
        self._imu_place = kind.place_of_imu(body.imu_frame) or "head"
        self.ft_ports = self._find_ft_ports(body)

    def encode(self, readings: SimulatedReadings, stamp: float) -> dict[str, Items]:
        """One message for each port. Those that hold a stamp get this one, s."""
        return {
            **self._board_messages(readings),
            **self._imu_message(readings, stamp),
            **self._ft_messages(readings, stamp),
        }

    def _find_ft_ports(self, body: Body) -> dict[str, list[int]]:
        ports: dict[str, list[int]] = {}
        sensors = [canonical_sensor_name(name) for name in body.sensor_names]
        row = body.description.row
        for limb, usual in body.description.body.ft_ports.items():
            # A leg's port carries only the sensors that this very robot has there.
            own = [name for name in usual if row and name in row.ft]
            for name in own or usual:
                if name in sensors:
                    port = self._ft_port(limb, name)
                    ports.setdefault(port, []).append(sensors.index(name))
        return ports

    def _ft_port(self, limb: str, sensor: str) -> str:
        if self.generation == "legacy":
            return f"{self.prefix}/{icub.SENSOR_LIMBS.get(sensor, sensor)}/analog:o"
        return f"{self.prefix}/{limb}/FT/measures:o"

    def _board_messages(self, readings: SimulatedReadings) -> dict[str, Items]:
        messages: dict[str, Items] = {}
        degrees = np.degrees(readings.joint_positions).tolist()
        motors = np.degrees(self._drives.motor_positions()).tolist()
        for part, joints in self.boards.items():
            positions = [degrees[joint] for joint in joints]
            positions += [0.0] * (self.axis_counts[part] - len(joints))
            if self.generation == "legacy":
                messages[f"{self.prefix}/{part}/state:o"] = positions
            else:
                state = self._extended_state(positions, joints)
                state[MOTOR_POSITIONS] = [motors[joint] for joint in joints]
                state[MOTOR_POSITIONS] += positions[len(joints) :]
                messages[f"{self.prefix}/{part}/stateExt:o"] = state
        return messages

    def _extended_state(self, positions: list[float], joints: list[int]) -> Items:
        """Each field has a value for every axis, and then a flag that it is valid."""
        other_axes = len(positions) - len(joints)
        control = [_code(self._drives.control_mode(joint)) for joint in joints]
        control += [_code(POSITION)] * other_axes
        interaction = [_code(self._drives.interaction_mode(joint)) for joint in joints]
        interaction += [_code(STIFF)] * other_axes

        zeros = [0.0] * len(positions)
        message: Items = [positions, OK]
        message += [zeros, OK] * _OTHER_FIELDS
        message += [control, OK, interaction, OK]
        if self.generation == "yarp4":
            message += [zeros, OK]
        return message

    def _imu_message(
        self, readings: SimulatedReadings, stamp: float
    ) -> dict[str, Items]:
        acceleration = readings.accelerometer.tolist()
        rates = np.degrees(readings.gyroscope).tolist()
        zeros = [0.0] * 3  # the orientation and the magnetic field are not simulated
        if self.generation == "legacy" and self._imu_place == "head":
            return {f"{self.prefix}/inertial": zeros + acceleration + rates + zeros}
        message = _no_measures()
        message[GYROSCOPES] = [[rates, stamp]]
        message[ACCELEROMETERS] = [[acceleration, stamp]]
        message[_MAGNETOMETERS] = [[zeros, stamp]]
        message[_ORIENTATIONS] = [[zeros, stamp]]
        is_xsens = self._is_icub and self._imu_place == "waist"
        server = "xsens_inertials" if is_xsens else "inertials"
        return {f"{self.prefix}/{self._imu_place}/{server}/measures:o": message}

    def _ft_messages(
        self, readings: SimulatedReadings, stamp: float
    ) -> dict[str, Items]:
        messages: dict[str, Items] = {}
        wrenches = readings.ft.tolist()
        if self._counts_microseconds and not self.is_gazebo:
            if self._booted_at is None:
                self._booted_at = stamp - _BOARD_UPTIME
            stamp = float(round(1e6 * (stamp - self._booted_at)))
        for port, sensors in self.ft_ports.items():
            if self.generation == "legacy":
                messages[port] = wrenches[sensors[0]]
                continue
            message = _no_measures()
            message[TEMPERATURES] = [[[readings.celsius], stamp] for _ in sensors]
            message[SIX_AXIS] = [[wrenches[sensor], stamp] for sensor in sensors]
            messages[port] = message
        return messages


def _no_measures() -> Items:
    return [[] for _ in range(_SENSOR_KINDS)]


@cache
def _code(mode: Vocab) -> int:
    """A tick needs two for each joint, and working them out took a tenth of it."""
    return mode.code
