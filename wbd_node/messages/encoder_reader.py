"""Reads the control boards' streams: joint angles, motor angles and modes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wbd_node.messages.joint_states import JointStates
from wbd_node.messages.readings import RADIANS, PortReader, Readings
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.problems import Problem
from wbd_node.wire.bottle import BadMessageError
from wbd_node.wire.decoding import (
    extended_motor_positions,
    extended_positions,
    numbers,
)
from wbd_node.wire.inputs import InputPort
from wbd_node.wire.modes import Modes, extended_modes

MODE_SECONDS = 0.05  # between decodings of the joints' modes


class BoardStreams:
    """What all the boards have told, by whichever port.

    Attributes:
        axes: Per part, each joint's axis on its board.
        modes: Per part that streams them, each axis's modes: a new list each time.
        states: What those say of the joints' angles.
        motors: The motors' angles, (joints,) in rad; NaN where a board gives none.
    """

    def __init__(self, estimator: Estimator, readings: Readings) -> None:
        self._estimator = estimator
        self._sample = readings.sample
        self._noted: dict[str, tuple[Any, ...]] = {}
        self.axes: dict[str, dict[str, int]] = {}
        self.modes: dict[str, list[Modes]] = {}
        self.states = JointStates()
        self.motors = np.full(len(estimator.joint_names), math.nan)

    def model_names(self, axes: Sequence[str]) -> list[str]:
        """A board's axis names, with the model's in place of their known aliases."""
        row = self._estimator.robot.description.row
        aliases = (row.aliases if row else {}) | self._estimator.settings.axis_aliases
        return [aliases.get(name, name) for name in axes]

    def bind(self, part: str, axes: dict[str, int], misnamed: set[str]) -> None:
        """Use these axes from now on. The part's other joints are held."""
        robot = self._estimator.robot
        joints = set(robot.joint_names[robot.parts[part]])
        sample = self._sample
        self.axes[part] = axes
        sample.held_joints = sample.held_joints - joints | joints - axes.keys()
        sample.misnamed_joints = sample.misnamed_joints - joints | misnamed

    def note_modes(self, part: str, modes: Sequence[Modes]) -> None:
        """Take a board's modes by axis. Those of eyes and fingers are ignored."""
        axes = self.axes.get(part, {})
        broken = self._estimator.settings.health.broken_encoders
        if (modes, axes, broken) == self._noted.get(part):
            return
        self._noted[part] = list(modes), axes, broken
        control = {
            name: modes[axis][0] for name, axis in axes.items() if axis < len(modes)
        }
        self.states.note(part, control, broken)
        self._sample.faulted_joints = self.states.faulted
        self._sample.uncalibrated_joints = self.states.uncalibrated


class EncoderReader(PortReader):
    """Reads a board's `state:o` or `stateExt:o`.

    Args:
        names: The board's axes, if the robot told them. Without them the standard order
            holds, and the first message that has room for every joint fixes the size.
    """

    def __init__(
        self,
        estimator: Estimator,
        readings: Readings,
        boards: BoardStreams,
        port: InputPort,
        names: Sequence[str] | None,
    ) -> None:
        part = port.source
        super().__init__(readings, part)
        robot = estimator.robot
        joints = robot.joint_names[robot.parts[part]]
        names = None if names is None else boards.model_names(names)
        if names is not None and not set(names) & set(joints):
            estimator.journal.note(
                f"{part}: none of the board's axis names is in the model; the "
                "standard order is assumed"
            )
            names = None
        standard = robot.board_axes.get(part, joints)
        order = list(names or standard)
        self._part = part
        self._boards = boards
        self._is_extended = port.layout == "state_ext"
        self._least_size = len(order)
        self._size = None if names is None else len(names)
        self._axes = {name: order.index(name) for name in joints if name in order}
        self._misnamed = _misnamed(joints, order, standard)
        # each joint's index in the model, and its axis on the board
        self._places = [(robot.joint_index(n), axis) for n, axis in self._axes.items()]
        self._positions: Any = readings.sample.joint_positions.data
        self._motors: Any = boards.motors.data
        self._modes_at = -math.inf

    def _decode(self, message: Any, stamp: float, now: float) -> None:
        part = self._part
        boards = self._boards
        degrees = extended_positions(message) if self._is_extended else numbers(message)
        size = len(degrees)
        if size != self._size:
            if self._size is not None or size < self._least_size:
                raise BadMessageError(Problem.WRONG_SIZE)
            self._size = size
        if boards.axes.get(part) is not self._axes:
            boards.bind(part, self._axes, self._misnamed)
        positions = self._positions
        for joint, axis in self._places:
            positions[joint] = degrees[axis] * RADIANS
        self._readings.accept(part, stamp)

        if self._is_extended and abs(now - self._modes_at) >= MODE_SECONDS:
            self._store_modes(message, now)
        motor_degrees = None
        if part in boards.states.homing:
            self._reject(Problem.HOMING.value)
        elif self._is_extended:
            motor_degrees = extended_motor_positions(message, size)

        # The sample has no motor positions until some board has given them.
        sample = self._readings.sample
        motors = self._motors
        if motor_degrees is not None:
            for joint, axis in self._places:
                motors[joint] = motor_degrees[axis] * RADIANS
            sample.motor_positions = boards.motors
        elif sample.motor_positions is not None:
            for joint, _ in self._places:
                motors[joint] = math.nan

    def _store_modes(self, message: Any, now: float) -> None:
        self._modes_at = now
        modes = self._boards.modes
        try:
            modes[self._part] = extended_modes(message)
        except BadMessageError:
            modes.pop(self._part, None)  # the positions beside them are still good
        self._boards.note_modes(self._part, modes.get(self._part, []))


def _misnamed(
    joints: Sequence[str], order: Sequence[str], usual: Sequence[str]
) -> set[str]:
    """The joints that a board's `order` lacks, with a stranger in their usual place."""
    return {
        joint
        for joint, name in zip(usual, order, strict=False)
        if name not in joints and joint in joints and joint not in order
    }
