"""What may be relied on in one cycle, as a value that the gate reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.source import Source


@dataclass(frozen=True)
class Trust:
    """Sources go by their names. It is replaced, and never changed.

    Attributes:
        obstacles: Per source that may not be relied on, why.
        absent: The sources that the robot does not have, or that are turned off.
        replaceable: The sources with an obstacle for which another may stand in: a
            sensor in series for an F/T sensor, or a still support for the IMU.
        joining: Those that have appeared on a running robot, and are not used yet.
        implausible: Per source, a torque of this cycle that rests on it and is
            beyond its joint's limit.
    """

    obstacles: Mapping[str, Obstacle] = field(default_factory=dict)
    absent: frozenset[str] = frozenset()
    replaceable: frozenset[str] = frozenset()
    joining: frozenset[str] = frozenset()
    implausible: Mapping[str, Obstacle] = field(default_factory=dict)


def failure_of(source: Source, *, is_board: bool) -> Obstacle:
    """The obstacle for a failed source, with the remedy that suits its problem."""
    problem = source.problem
    if problem is None:
        return Obstacle(Why.RECOVERING, source.name)
    if problem == Problem.HOMING:
        return Obstacle(Why.HOMING, source.name)
    if problem == Problem.UNNAMED:
        return Obstacle(Why.UNNAMED, source.name)
    if problem == Problem.LATE:
        return Obstacle(Why.LATE, source.name)
    if problem == Problem.BEYOND_LIMITS:
        return Obstacle(Why.BEYOND_LIMITS, source.channel)
    if problem == Problem.OFF_MOTOR:
        return Obstacle(Why.OFF_MOTOR, source.channel, source.name)
    if is_board and problem == Problem.JUMP:
        return Obstacle(Why.SLIPPED, source.name, source.channel)
    if is_board and problem == Problem.ALL_ZERO:
        return Obstacle(Why.ONLY_ZEROS, source.name)
    if is_board and problem and source.channel:
        return Obstacle(Why.BAD_ENCODER, source.channel, problem)
    return Obstacle(Why.BAD_SOURCE, source.name, source.condition)
