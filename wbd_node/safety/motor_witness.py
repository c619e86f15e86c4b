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
from wbd_node.safety.motor_fit import JOINTS, MOTORS, WIDTH, MotorFits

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
# Beyond this many standard deviations of the learnt poses, the play grows in step.
KNOWN_REACH = 3.0
# A pose is learnt only if it would have this much weight in its own prediction. So long
# work in one place cannot outweigh the rest, and a slow drift is not learnt.
MIN_LEVERAGE = 0.1
LOOK_PERIOD = 0.015  # s, while all agree; a brisk joint turns by half its play in it
LEARN_PERIOD = 0.085  # s; a fit costs several looks
PATIENCE = 0.0195  # s for which one wrong message may stand, which is no fault


@dataclass
class _Dispute:
    """A group whose joints and motors disagree. Arrays have one entry per joint.

    Attributes:
        angles: At the last disagreement, rad.
        blamed: The joints that are named, once it has been confirmed.
        since: When it began, s.
    """

    angles: Array
    blamed: Mask
    since: float


class MotorWitness:
    """Names the joints whose encoders disagree with their motors'.

    Joints that share their motors are a group. Arrays have a row for each group.

    Args:
        joint_names: The order of every array that `step` takes.
    """

    def __init__(self, joint_names: Sequence[str]) -> None:
        self._names = joint_names
        groups = _groups_of(joint_names)
        count = len(joint_names)
        # The joints' angles, the motors' and the torques. The last column is padding.
        self._inputs = np.zeros((3, count + 1))
        self._joints = np.full((len(groups), WIDTH), count)
        for row, joints in zip(self._joints, groups, strict=True):
            row[: len(joints)] = joints
        self._is_joint = self._joints < count
        self._pose_places = np.hstack([self._joints, self._joints + count + 1])
        self._plays = np.array([t.play for t in groups.values()]).reshape(-1, 1, 1)
        self._ratios = np.ones((len(groups), 2, 1))
        self._ratios[:, MOTORS, 0] = [t.ratio for t in groups.values()]
        self._least_plays = np.repeat(self._plays * self._ratios, WIDTH, axis=2)

        self._fits = MotorFits(len(groups))
        self._first_motors = np.zeros((len(groups), WIDTH))
        self._last_learnt = np.full((len(groups), WIDTH), math.inf)
        # Where each joint has stood lately, and for how many learnt poses.
        self._rests = np.zeros((len(groups), WIDTH))
        self._rested_for = np.zeros((len(groups), WIDTH))
        self._missing = b""  # which readings were not finite in the last cycle
        self._is_read: Mask = np.ones(len(groups), dtype=bool)
        self._disputes: dict[int, _Dispute] = {}
        self._looked_at = -math.inf
        self._learnt_at = -math.inf

    def is_due(self, now: float) -> bool:
        """Whether the cycle at this time, s, should be shown to `step`."""
        return bool(self._disputes) or abs(now - self._looked_at) >= LOOK_PERIOD

    def step(
        self, now: float, joints: Array, motors: Array, torques: Array
    ) -> frozenset[str]:
        """Take one cycle's readings, and return the joints that disagree.

        Args:
            now: The cycle's time, s.
            joints: The encoders' angles, rad. NaN for one that is not to be tested.
            motors: Each joint's motor's angle, rad, from the same message. NaN where
                there is none. Any NaN makes its group of joints begin again.
            torques: The joints' latest torques, Nm, which may bend an elastic one.
        """
        self._looked_at = now
        poses = self._poses(joints, motors)
        errors = self._fits.errors(poses)
        if self._disputes or np.count_nonzero(errors > self._least_plays):
            self._judge(poses, errors, self._loads(torques))
        if abs(now - self._learnt_at) >= LEARN_PERIOD:
            self._learnt_at = now
            self._learn(poses, self._loads(torques))
        return frozenset(
            self._names[joint]
            for group, dispute in self._disputes.items()
            for joint in self._joints[group, dispute.blamed]
        )

    def forget(self, joints: Collection[int]) -> None:
        """Learn these joints anew: their zeros may have changed, or are vouched for."""
        is_named = np.isin(self._joints, list(joints))
        self._begin_again(np.asarray(is_named.any(axis=1)))

    def _poses(self, joints: Array, motors: Array) -> Array:
        """The groups' poses, with zeros where a reading is missing."""
        self._inputs[JOINTS, :-1] = joints
        self._inputs[MOTORS, :-1] = motors
        poses = self._inputs.take(self._pose_places)
        is_missing = ~np.isfinite(poses)
        if is_missing.tobytes() != self._missing:
            self._missing = is_missing.tobytes()
            self._is_read = np.asarray(~is_missing.any(axis=1))
            self._begin_again(~self._is_read)
        poses[is_missing] = 0.0
        return poses

    def _loads(self, torques: Array) -> Array:
        """The groups' torques, Nm, with zeros for those that are not known."""
        loads = self._inputs[-1]
        loads[:-1] = torques
        loads[np.isnan(loads)] = 0.0
        return np.asarray(loads.take(self._joints))

    def _begin_again(self, is_chosen: Mask) -> None:
        groups = np.flatnonzero(is_chosen)
        self._fits.forget(groups)
        self._last_learnt[groups] = math.inf
        self._rested_for[groups] = 0
        for group in groups.tolist():
            self._disputes.pop(group, None)

    def _judge(self, poses: Array, errors: Array, loads: Array) -> None:
        """Open, confirm and close the disputes."""
        is_off = errors > self._allowed_errors(poses, loads)
        off_groups = np.flatnonzero(is_off.any(axis=(1, 2))).tolist()
        for group in {*off_groups, *self._disputes}:
            angles, motors = poses[group].reshape(2, WIDTH)
            suspects = self._suspects(group, angles, motors, is_off[group])
            if suspects.any():
                self._dispute(group, angles, suspects)
            elif group in self._disputes and self._has_moved_on(group, angles):
                del self._disputes[group]

    def _allowed_errors(self, poses: Array, loads: Array) -> Array:
        """What a sound group may be off by, rad, this far from its learnt poses."""
        # Each half is predicted from the other.
        distances = self._fits.distances(poses)[:, ::-1]
        slack = self._plays * np.maximum(distances[:, :, None] / KNOWN_REACH, 1.0)
        plays = slack + self._fits.unusual_loads(loads, distances) / SOFTEST_SPRING
        # A motor may drive all the joints of its group.
        plays[:, MOTORS] = plays[:, MOTORS].max(axis=1, keepdims=True)
        return np.asarray(plays * self._ratios)

    def _suspects(self, group: int, angles: Array, motors: Array, is_off: Mask) -> Mask:
        """Which joints' encoders would explain a group's errors."""
        is_joint = self._is_joint[group]
        # A motor that has no encoder repeats one number.
        have_encoders = (motors != self._first_motors[group])[is_joint].all()
        if is_off[JOINTS].any() and have_encoders:
            return np.asarray(is_off[JOINTS])
        if not is_off[MOTORS].any():
            return np.zeros(WIDTH, dtype=bool)
        is_resting = is_joint & (np.abs(angles - self._rests[group]) <= STEP)
        still_for = self._rested_for[group] * is_resting
        return np.asarray(is_joint & (still_for == still_for.max()))

    def _dispute(self, group: int, angles: Array, suspects: Mask) -> None:
        now = self._looked_at
        nobody = np.zeros(WIDTH, dtype=bool)
        dispute = self._disputes.setdefault(group, _Dispute(angles, nobody, now))
        dispute.angles = angles
        if abs(now - dispute.since) >= PATIENCE and not dispute.blamed.any():
            dispute.blamed = suspects

    def _has_moved_on(self, group: int, angles: Array) -> bool:
        """A stuck encoder is right whenever its joint passes by, so it must move."""
        dispute = self._disputes[group]
        travel = np.abs(angles - dispute.angles)[dispute.blamed]
        return bool((travel >= self._plays[group]).all())

    def _learn(self, poses: Array, loads: Array) -> None:
        """Learn the poses that are sound and new."""
        fits = self._fits
        angles = poses[:, :WIDTH]
        has_moved = (np.abs(angles - self._last_learnt) > STEP).any(axis=1)
        # A pose's leverage is (1 + distance²) / poses.
        distances = fits.distances(poses)[:, MOTORS]
        is_new = 1.0 + distances * distances > MIN_LEVERAGE * fits.counts
        is_wanted = has_moved & is_new & self._is_read
        if self._disputes:
            is_wanted[list(self._disputes)] = False
        (groups,) = is_wanted.nonzero()
        if not len(groups):
            return

        is_learnt = is_wanted[:, None]
        is_first = is_learnt & (fits.counts == 0)[:, None]
        has_left = is_first | (is_learnt & (np.abs(angles - self._rests) > STEP))
        np.copyto(self._first_motors, poses[:, WIDTH:], where=is_first)
        np.copyto(self._last_learnt, angles, where=is_learnt)
        np.copyto(self._rests, angles, where=has_left)
        self._rested_for[has_left] = 0
        self._rested_for += is_learnt
        fits.learn(groups, poses, loads)


def _groups_of(joint_names: Sequence[str]) -> dict[tuple[int, ...], Transmission]:
    """By the indices of the joints that share their motors, their kind of drive."""
    groups = {}
    for pattern, transmission in TRANSMISSIONS.items():
        members: dict[str, list[int]] = {}
        for joint, name in enumerate(joint_names):
            match = re.fullmatch(pattern, name)
            is_spherical = "wrist" in name and f"{name[0]}_wrist_roll" in joint_names
            if match and not is_spherical:
                members.setdefault(match[1], []).append(joint)
        for joints in members.values():
            if len(joints) <= WIDTH:
                groups[tuple(joints)] = transmission
    return groups
