"""Tests the joints' encoders against their motors' encoders.

A motor's angle is a linear function of the angles of the joints that it drives, but for
backlash and elasticity. Gear ratios, couplings and zeros are learnt while the robot
moves. The relation is tested both ways:

- The joints that follow from the motors must be those that are read. That names an
  encoder which sticks, slips or drifts after its joint has moved.
- The motors that follow from the joints must be those that are read. That finds an
  encoder which has been stuck from the start, and so has taught no ratio.
"""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Transmission:
    """One kind of drive.

    Attributes:
        play: By how much an unloaded joint may differ from what its motors say, rad.
        ratio: Turns that play into a motor's. An iCub's gearboxes are 100 to 160, and
            cables add to that.
    """

    play: float
    ratio: float


# On a real iCub that balances on one foot, legs are within 0.4° and the torso 0.7°.
GEARS = Transmission(math.radians(3), 135.0)  # room for 2.5° of backlash at 160:1
CABLES = Transmission(math.radians(4), 200.0)
SLACK_CABLES = Transmission(math.radians(10), 200.0)

# The joints that one pattern matches, with the same text in its group, share motors.
# Others are not tested: an ergoCub's wrist, for one, is not linear.
TRANSMISSIONS = {
    r"([lr]_(?:hip_\w+|knee|ankle_\w+|elbow|wrist_prosup))": GEARS,
    r"([lr]_shoulder|torso)_\w+": CABLES,
    r"(neck)_\w+": SLACK_CABLES,
    r"([lr]_wrist)_(?:pitch|yaw)": SLACK_CABLES,
}
SOFTEST_SPRING = 300.0  # Nm/rad, of an elastic joint
STEP = math.radians(1)  # of a joint, from one learnt pose to the next
RESOLUTION = math.radians(0.25)  # a spread of poses below this teaches nothing
# Beyond this many standard deviations of the learnt poses, the play grows in step.
KNOWN_REACH = 3.0
# A pose is learnt only if it would have this much weight in its own prediction. So long
# work in one place cannot outweigh the rest, and a slow drift is not learnt.
MIN_LEVERAGE = 0.1
LEARN_EVERY = 4  # cycles
CONFIRMATIONS = 3  # cycles in a row; one wrong message is no fault

# The rows of `_Group.screen`.
_JOINT_IS_OFF, _MOTOR_IS_OFF, _HAS_MOVED, _IS_NEW = range(4)


class _Line:
    """The least-squares fit of `outputs` to `inputs`, each (poses, size) in rad."""

    def __init__(self, inputs: Array, outputs: Array) -> None:
        count, size = inputs.shape
        self.centre = inputs.mean(axis=0)
        spread = inputs - self.centre
        covariance = spread.T @ spread / count + RESOLUTION**2 * np.eye(size)
        # It gives an input's distance from the centre in standard deviations.
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        precision = self.whitening.T @ self.whitening
        self.slope = outputs.T @ spread / count @ precision
        self.offset = outputs.mean(axis=0) - self.slope @ self.centre

    def errors(self, given: Array, read: Array) -> Array:
        """How far each output is off, rad."""
        return np.asarray(np.abs(read - self.slope @ given - self.offset))

    def distance(self, given: Array) -> float:
        """How far the fit is extrapolated, in standard deviations of its inputs."""
        return float(np.linalg.norm(self.whitening @ (given - self.centre)))


class _Group:
    """Joints that share their motors.

    Attributes:
        joints: Their indices in the model.
        poses: Those that were learnt: the joints' angles, the motors', and the torques.
        blamed: Which of `joints` disagree with the motors.
    """

    def __init__(self, joints: list[int], transmission: Transmission) -> None:
        self.joints = joints
        self._transmission = transmission
        self.forget()

    def forget(self) -> None:
        """Begin again with the next pose."""
        self.poses: list[Array] = []
        self.blamed: Mask = np.zeros(len(self.joints), dtype=bool)
        self._doubts = 0
        self._last_wrong = np.zeros(len(self.joints))

    @property
    def is_in_doubt(self) -> bool:
        """Whether it must be examined in every cycle."""
        return self._doubts > 0

    def examine(self, pose: Array, *, is_new: bool) -> bool:
        """Judge a pose, (3, joints), and learn a sound new one. True if it was."""
        angles = pose[0]
        if self.poses:
            suspects = self._suspects(pose)
            if suspects.any():
                self._doubts += 1
                self._last_wrong = angles
                if self._doubts == CONFIRMATIONS:
                    self.blamed = suspects
                return False
            # A stuck encoder is right whenever its joint passes by, so it must move.
            travel = np.abs(angles - self._last_wrong)[self.blamed]
            if (travel < self._transmission.play).any():
                return False
            self._doubts = 0
            self.blamed[:] = False
            if not is_new:
                return False
        self._learn(pose)
        return True

    def screen(self) -> Array:
        """(4, joints, 2 joints + 1): linear in the angles, the motors' angles and one.

        While the results are within ±1, `examine` would find nothing to do.
        """
        size = len(self.joints)
        play = self._transmission.play
        identity = np.eye(size)
        nothing = np.zeros((size, size))
        forward = self._joints_from_motors
        backward = self._motors_from_joints
        # A pose's leverage is (1 + distance²) / poses.
        reach = math.sqrt(max(MIN_LEVERAGE * len(self.poses) - 1, 1e-6))
        to_centre = -forward.whitening @ forward.centre
        rows = [
            np.column_stack([identity, -forward.slope, -forward.offset]),
            np.column_stack([-backward.slope, identity, -backward.offset]),
            np.column_stack([identity, nothing, -self.poses[-1][0]]),
            np.column_stack([nothing, forward.whitening, to_centre]),
        ]
        limits = [play, play * self._transmission.ratio, STEP, reach]
        return np.asarray(np.array(rows) / np.array(limits)[:, None, None])

    def _learn(self, pose: Array) -> None:
        self.poses.append(pose)
        angles, motors, torques = np.array(self.poses).transpose(1, 0, 2)
        self._joints_from_motors = _Line(motors, angles)
        self._motors_from_joints = _Line(angles, motors)
        self._usual_torques = torques.mean(axis=0)
        self._torque_spread = torques.std(axis=0)

    def _suspects(self, pose: Array) -> Mask:
        """Which joints' encoders would explain a disagreement, if there is one."""
        angles, motors, torques = pose
        forward = self._joints_from_motors
        play = self._play(forward.distance(motors), torques)
        is_off = forward.errors(motors, angles) > play
        # A motor that has no encoder repeats one number.
        if is_off.any() and (motors != self.poses[0][1]).all():
            return np.asarray(is_off)
        backward = self._motors_from_joints
        play = self._play(backward.distance(angles), torques)
        unexplained = backward.errors(angles, motors).max()
        if unexplained > play.max() * self._transmission.ratio:
            return self._still_for_longest(angles)
        return np.zeros(len(angles), dtype=bool)

    def _play(self, distance: float, torques: Array) -> Array:
        """What a sound joint may be off by, rad, this far from the learnt poses.

        A spring is bent by the present load, and the fit by the loads in those poses.
        """
        slack = self._transmission.play * max(1.0, distance / KNOWN_REACH)
        load = np.abs(torques - self._usual_torques) + distance * self._torque_spread
        return np.asarray(slack + load / SOFTEST_SPRING)

    def _still_for_longest(self, angles: Array) -> Mask:
        newest_first = np.array([pose[0] for pose in reversed(self.poses)])
        is_same = np.abs(newest_first - angles) <= STEP
        still_for = is_same.cumprod(axis=0).sum(axis=0)
        return np.asarray(still_for == still_for.max())


class MotorWitness:
    """Names the joints whose encoders disagree with their motors'.

    A cycle costs one matrix product. A group of joints is looked at only when that
    shows it to be off, or in a pose that is worth learning.

    Args:
        joint_names: The order of every array that `step` takes.
    """

    def __init__(self, joint_names: Sequence[str]) -> None:
        self._names = joint_names
        self._groups = _groups_of(joint_names)
        count = len(joint_names)
        self._members = np.zeros((count, len(self._groups)), dtype=bool)
        for index, group in enumerate(self._groups):
            self._members[group.joints, index] = True
        self._screens = np.zeros((4, count, 2 * count + 1))
        self._inputs = np.ones(2 * count + 1)
        self._missing = b""  # which inputs were not finite when last looked at
        self._watched: set[int] = set()  # groups with nothing learnt, or in doubt
        self._disagreeing: frozenset[str] = frozenset()
        self._rested = LEARN_EVERY  # cycles since a group last learnt

    def step(
        self, joints: Array, motors: Array | None, torques: Array | None = None
    ) -> frozenset[str]:
        """Take one cycle's readings, and return the joints that disagree.

        Args:
            joints: The encoders' angles, rad. NaN for one that is not to be tested.
            motors: Each joint's motor's angle, rad, from the same message. NaN where
                there is none. Any NaN makes its group of joints begin again.
            torques: The joints' latest torques, Nm, which may bend an elastic one.
        """
        if motors is None:
            return self._disagreeing
        count = len(joints)
        inputs = self._inputs
        inputs[:count] = joints
        inputs[count:-1] = motors
        is_missing = ~np.isfinite(inputs)
        if is_missing.tobytes() != self._missing:
            self._note_missing(is_missing)
        inputs[is_missing] = 0.0
        flags = (np.abs(self._screens @ inputs) > 1.0) @ self._members
        is_off = flags[_JOINT_IS_OFF] | flags[_MOTOR_IS_OFF]
        due = self._watched.union(is_off.nonzero()[0].tolist())
        # Learning takes as long as a whole step, so one group does, and then none.
        self._rested += 1
        new = (flags[_HAS_MOVED] & flags[_IS_NEW]).nonzero()[0].tolist()
        learner = None
        if new and self._rested >= LEARN_EVERY:
            learner = min(new, key=self._poses_learnt)
            self._rested = 0
            due.add(learner)
        if due:
            loads = np.zeros(count) if torques is None else np.nan_to_num(torques)
            self._examine(due, np.array([joints, motors, loads]), learner)
        return self._disagreeing

    def forget(self, joints: Collection[int]) -> None:
        """Learn these joints anew: their zeros may have changed, or are vouched for."""
        for group in self._groups:
            if any(joint in joints for joint in group.joints):
                self._reset(group)
        self._missing = b""
        self._name_the_blamed()

    def _poses_learnt(self, index: int) -> int:
        return len(self._groups[index].poses)

    def _reset(self, group: _Group) -> None:
        group.forget()
        self._screens[:, group.joints] = 0.0

    def _note_missing(self, is_missing: Mask) -> None:
        self._missing = is_missing.tobytes()
        lacks_reading = is_missing[:-1].reshape(2, -1).any(axis=0) @ self._members
        for index, group in enumerate(self._groups):
            if lacks_reading[index]:
                self._reset(group)
                self._watched.discard(index)
            elif not group.poses:
                self._watched.add(index)
        self._name_the_blamed()

    def _examine(self, due: Collection[int], poses: Array, learner: int | None) -> None:
        count = len(self._names)
        was_watching = bool(self._watched)
        for index in due:
            group = self._groups[index]
            joints = group.joints
            if group.examine(poses[:, joints], is_new=index == learner):
                columns = [*joints, *(count + joint for joint in joints), -1]
                self._screens[np.ix_(range(4), joints, columns)] = group.screen()
            if group.is_in_doubt:
                self._watched.add(index)
            else:
                self._watched.discard(index)
        if was_watching:
            self._name_the_blamed()

    def _name_the_blamed(self) -> None:
        self._disagreeing = frozenset(
            self._names[joint]
            for group in self._groups
            if group.is_in_doubt
            for joint, is_blamed in zip(group.joints, group.blamed, strict=True)
            if is_blamed
        )


def _groups_of(joint_names: Sequence[str]) -> list[_Group]:
    groups = []
    for pattern, transmission in TRANSMISSIONS.items():
        members: dict[str, list[int]] = {}
        for joint, name in enumerate(joint_names):
            match = re.fullmatch(pattern, name)
            is_spherical = "wrist" in name and f"{name[0]}_wrist_roll" in joint_names
            if match and not is_spherical:
                members.setdefault(match[1], []).append(joint)
        groups += [_Group(joints, transmission) for joints in members.values()]
    return groups
