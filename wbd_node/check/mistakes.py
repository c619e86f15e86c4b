"""The mistakes that `check` looks for, each with the change that would undo it."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.spatial.transform import Rotation

from wbd_node.calibration.whole_robot.dataset import Take
from wbd_node.calibration.whole_robot.instruments import THE_IMU, instrument_of
from wbd_node.check.evidence import Evidence
from wbd_node.check.finding import Diagnostic, Level
from wbd_node.check.turns import MIN_TURN, best_turn, describe_turn
from wbd_node.estimation.uncertainty.priors import AXES
from wbd_node.model.icub import SOLES
from wbd_node.model.spatial import Array

MIN_RANGE = math.radians(2.0)  # of a joint that counts as moving
MIN_SCALE = 1.4  # or its inverse, for forces that all read too much or too little
# The cost of a mistake that has a size, which lets it fit anything a little better.
SIZE_COST = 2.0
SECOND_SOLE_COST = 30.0


@dataclass(frozen=True)
class Mistake:
    """One explanation.

    Attributes:
        finding: What to tell the user. None for what another check reports.
        mended: The take as it would be without the mistake.
        cost: Added to that take's.
    """

    finding: Diagnostic | None
    mended: Take
    cost: float = 0.0


# A mistake of any size, given that as an angle in rad.
ByAngle = Callable[[float], Mistake]


def support_mistakes(take: Take) -> Iterator[Mistake]:
    """Another support than the settings name, which must not be blamed on a sensor."""
    robot = take.rig.robot
    soles = tuple(sole for sole in SOLES if robot.first_frame([sole]))
    for supports in ((robot.link_names[robot.root],), *((s,) for s in soles), soles):
        if supports and set(supports) != set(take.rig.supports):
            finding = Diagnostic(
                Level.WARNING,
                f"the readings are those of a robot on {' and '.join(supports)}",
                "check --support",
            )
            mended = replace(take, rig=take.rig.held_by(supports))
            # An unknown load on a second sole fits anything much better.
            yield Mistake(finding, mended, SECOND_SOLE_COST * (len(supports) - 1))


def encoder_mistakes(take: Take) -> Iterator[Mistake]:
    """A reversed encoder, and boards that send radians."""
    robot = take.rig.robot
    ranges = np.ptp(take.angles(), axis=0) * ~take.unread
    for joint in np.flatnonzero(ranges > MIN_RANGE).tolist():
        finding = Diagnostic(
            Level.ERROR,
            f"the encoder of {robot.joint_names[joint]} is reversed",
            "change that encoder's sign in the robot's configuration, or reverse the "
            "joint's axis in the URDF",
        )
        yield Mistake(finding, _with_joints(take, [joint], scale=-1.0))

    # Radians that are taken for degrees never come to a turn.
    is_small = np.abs(take.angles()).max(axis=0) * ~take.unread < math.radians(math.tau)
    parts = [
        name
        for name, part in robot.parts.items()
        if is_small[part].all() and ranges[part].any()
    ]
    groups = [[name] for name in parts] + [parts] * (len(parts) > 1)
    for names in groups:
        joints = np.concatenate([np.arange(len(ranges))[robot.parts[n]] for n in names])
        finding = Diagnostic(
            Level.ERROR,
            f"the encoders of {', '.join(names)} are in radians, and so read 57 "
            "times too little",
            "their ports must carry degrees: convert them where they are sent",
        )
        read = joints[~take.unread[joints]].tolist()
        yield Mistake(finding, _with_joints(take, read, scale=math.degrees(1.0)))


def angle_mistakes(take: Take) -> Iterator[ByAngle]:
    """Each encoder's zero, and a support that is not level."""
    robot = take.rig.robot

    def zero_of(joint: int) -> ByAngle:
        def mistake(angle: float) -> Mistake:
            way = "much" if angle < 0 else "little"
            finding = Diagnostic(
                Level.ERROR,
                f"the encoder of {robot.joint_names[joint]} reads "
                f"{abs(math.degrees(angle)):.0f}° too {way}",
                "correct that joint's zero in the robot's calibrator, and home it; or "
                "run `wbd-node self-calibrate`, which puts the zero into the model",
            )
            return Mistake(finding, _with_joints(take, [joint], shift=angle), SIZE_COST)

        return mistake

    def tilt_about(axis: int) -> ByAngle:
        def mistake(angle: float) -> Mistake:
            up = Rotation.from_rotvec(angle * np.eye(3)[axis]).apply(take.rig.up)
            finding = Diagnostic(
                Level.WARNING,
                f"{take.rig.still.name} leans by {abs(math.degrees(angle)):.0f}° about "
                f"its {'xyz'[axis]} axis",
                "check --support; without an IMU, level it or set `gravity`",
            )
            return Mistake(
                finding, replace(take, rig=replace(take.rig, up=up)), SIZE_COST
            )

        return mistake

    yield from map(zero_of, np.flatnonzero(~take.unread).tolist())
    yield from map(tilt_about, (0, 1))


def swapped_sensors(take: Take, ports: Mapping[str, str]) -> Iterator[Mistake]:
    """Two F/T sensors that are taken for each other. `ports` has each one's port."""
    robot = take.rig.robot
    first_curve = len(robot.parts) + instrument_of(0)
    for one, other in itertools.combinations(_used_sensors(take), 2):
        curves = list(take.curves)
        curves[first_curve + one] = take.ft_curves[other]
        curves[first_curve + other] = take.ft_curves[one]
        a, b = robot.sensor_names[one], robot.sensor_names[other]
        remedy = "swap their names in the robot's configuration, or in sensor_aliases"
        port_a, port_b = ports.get(a, ""), ports.get(b, "")
        if port_a.startswith("/") and port_b.startswith("/"):
            remedy = f'set ports.ft: {{{a}: "{port_b}", {b}: "{port_a}"}}'
        elif port_a.startswith("/") and not port_b:  # both are on that one
            remedy = (
                f'set ports.ft: {{{b}: "{port_a}", {a}: "{port_a}"}}, or swap their '
                "names in the robot's configuration"
            )
        finding = Diagnostic(Level.ERROR, f"{a} and {b} are swapped", remedy)
        yield Mistake(finding, replace(take, curves=curves))


def sensor_mistakes(
    take: Take, evidence: Evidence, matrices: Array
) -> Iterator[Mistake]:
    """Wrong signs, turns and scales. `matrices` are the F/T sensors' present ones."""
    for sensor in _used_sensors(take):
        instrument = instrument_of(sensor)
        name = take.rig.robot.sensor_names[sensor]
        expected = evidence.expected[:, instrument]
        measured = evidence.measured[:, instrument]
        candidates = (
            *_signs(name, expected, measured, matrices[sensor]),
            *_turns(name, expected[:, :3], measured[:, :3]),
            *_scales(name, expected, measured, matrices[sensor]),
        )
        for finding, matrix, cost in candidates:
            yield Mistake(finding, _with_matrix(take, instrument, matrix), cost)


def imu_mistakes(take: Take, evidence: Evidence) -> Iterator[Mistake]:
    """A turned IMU, which must not be blamed on the neck. `imu_mounting` reports it."""
    expected, measured = (
        values[:, THE_IMU].reshape(-1, 3)
        for values in (evidence.expected, evidence.measured)
    )
    if _spans_a_plane(expected) and _spans_a_plane(measured):
        turn = best_turn(expected, measured)[0].as_matrix()
        yield Mistake(None, _with_matrix(take, THE_IMU, np.kron(np.eye(2), turn)))


# What to tell, the matrix that undoes it, and its cost.
_Candidates = Iterator[tuple[Diagnostic, Array, float]]


def _signs(name: str, expected: Array, measured: Array, present: Array) -> _Candidates:
    yield _wrong_sign(name, ""), -np.eye(6), 0.0
    # Each axis alone, and all that run against their loads together.
    against = tuple(np.flatnonzero((expected * measured).sum(axis=0) < 0).tolist())
    for axes in dict.fromkeys([*((axis,) for axis in against), against]):
        if 0 < len(axes) < 6:
            matrix = np.diag([-1.0 if axis in axes else 1.0 for axis in range(6)])
            text = (
                f"{name} has the sign of {' and '.join(AXES[a] for a in axes)} reversed"
            )
            finding = Diagnostic(
                Level.ERROR, text, _give_matrix(name, matrix @ present)
            )
            yield finding, matrix, SIZE_COST * (len(axes) - 1)


def _turns(name: str, expected: Array, measured: Array) -> _Candidates:
    if not (_spans_a_plane(expected) and _spans_a_plane(measured)):
        return
    for sign in (1.0, -1.0):
        turn, _ = best_turn(expected, sign * measured)
        if turn.magnitude() > MIN_TURN:
            remedy = "turn its frame that way in the URDF"
            finding = Diagnostic(
                Level.ERROR, f"{name} is {describe_turn(turn)}", remedy
            )
            if sign < 0:
                finding = _wrong_sign(name, f", and is {describe_turn(turn)}")
            matrix = sign * np.kron(np.eye(2), turn.as_matrix())
            yield finding, matrix, SIZE_COST * (1 + (sign < 0))


def _scales(name: str, expected: Array, measured: Array, present: Array) -> _Candidates:
    """By Fz, whose gain is nearly right in every sound sensor; or by the moments."""
    for what, axes, witnesses in (
        ("forces", slice(0, 3), slice(2, 3)),
        ("forces", slice(0, 3), slice(0, 3)),
        ("moments", slice(3, 6), slice(3, 6)),
        ("forces and moments", slice(0, 6), slice(2, 3)),
    ):
        loads, readings = expected[:, witnesses], measured[:, witnesses]
        scale = float((loads * readings).sum() / (np.square(loads).sum() + 1e-12))
        if scale > MIN_SCALE or 1e-4 < scale < 1 / MIN_SCALE:
            matrix = np.eye(6)
            matrix[axes] /= scale
            finding = Diagnostic(
                Level.ERROR,
                f"{name}'s {what} read {scale:.3g} times what they should",
                "check the factory matrix and the full scales that its board has; or, "
                + _give_matrix(name, matrix @ present)
                + ", with `calibrated: false`",
            )
            yield finding, matrix, SIZE_COST


def _wrong_sign(name: str, also: str) -> Diagnostic:
    return Diagnostic(
        Level.ERROR,
        f"{name} has the wrong sign{also}",
        "change its measure_direction in the URDF",
        cause="these have the wrong sign",
        subject=name + also,
    )


def _give_matrix(name: str, matrix: Array) -> str:
    rows = (", ".join(f"{cell + 0.0:.4g}" for cell in row) for row in matrix.round(4))
    return f"in the calibration file, give {name} the matrix: [[{'], ['.join(rows)}]]"


def _spans_a_plane(vectors: Array) -> bool:
    sizes = np.linalg.svd(vectors, compute_uv=False)
    return bool(sizes[1] > 1e-3 * sizes[0] + 1e-6)


def _used_sensors(take: Take) -> list[int]:
    is_used = np.asarray(take.usable.any(axis=0))
    return [s for s in range(len(take.rig.robot.sensors)) if is_used[instrument_of(s)]]


def _with_joints(
    take: Take, joints: list[int], scale: float = 1.0, shift: float = 0.0
) -> Take:
    """A spline's values scale and shift as its coefficients do."""
    curves = list(take.curves)
    for index, part in enumerate(take.rig.robot.parts.values()):
        columns = [j - part.start for j in joints if part.start <= j < part.stop]
        if columns:
            coefficients = np.array(curves[index].c)
            coefficients[:, columns] = scale * coefficients[:, columns] + shift
            curves[index] = _with_coefficients(curves[index], coefficients)
    return replace(take, curves=curves)


def _with_matrix(take: Take, instrument: int, matrix: Array) -> Take:
    curves = list(take.curves)
    index = len(take.rig.robot.parts) + instrument
    curves[index] = _with_coefficients(curves[index], curves[index].c @ matrix.T)
    return replace(take, curves=curves)


def _with_coefficients(curve: BSpline, coefficients: Array) -> BSpline:
    """A new spline. In recent SciPy, a shallow copy shares the old one's numbers."""
    return BSpline.construct_fast(curve.t, np.ascontiguousarray(coefficients), curve.k)
