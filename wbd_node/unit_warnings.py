"""Values that are valid, but probably in the wrong unit or misread, and what was meant.

Each is a warning and never an error: the value may be meant, and released files must
go on opening.
"""

import logging
import math
import re
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path

import numpy as np

from wbd_node.contacts.skin_map import skin_sites
from wbd_node.files import read_lines, read_yaml
from wbd_node.model.ratings import JointRating, joint_ratings
from wbd_node.model.robot import Robot
from wbd_node.sensing.correction import (
    PLAUSIBLE_CELSIUS,
    SensorCalibration,
    read_calibration,
)
from wbd_node.sensing.journal import Journal
from wbd_node.settings import Hypothesis, Settings
from wbd_node.settings.loading import misread_values
from wbd_node.settings.misreadings import misreadings
from wbd_node.skin.positions import position_folders

# From these values on, a setting is more likely in ms, or in degrees.
_SUSPECT_SECONDS = {
    "period": 0.5,
    "health.stale_after": 2.0,
    "health.bridge": 2.0,
    "health.frozen_after": 2.0,
    "skin.timeout": 5.0,
    "offsets.timeout": 1000.0,
}
_SUSPECT_RADIANS = {
    "offsets.max_joint_motion": 0.5,
    "health.limit_margin": 2.0,
    "safety.max_tilt": 1.0,
}
_CUTOFFS = (
    "derivative_hz",
    "ft_hz",
    "imu_hz",
    "joint_velocity_hz",
    "joint_acceleration_hz",
)
MIN_CUTOFF = 0.2  # Hz
LIMIT_MARGIN = 0.2  # rad; a URDF's limits are a little narrower than the hardware's
MAX_LEVER = 1.0  # m; an iCub is about that tall
MAX_TORQUE_PER_KILOGRAM = 20.0  # Nm
MAX_MASS = 1000.0  # kg
FORCE_GAINS = (0.1, 10.0)
MAX_SENSOR_CELSIUS = 75.0
ZERO_CELSIUS = 273.15  # K
_NUMBER_START = re.compile(r"\s*[-+]?\.?\d")

log = logging.getLogger("wbd_node")


def note_slips(robot: Robot, settings: Settings, journal: Journal) -> None:
    """Log each slip as a warning, and keep it among the journal's notes."""
    for slip in find_slips(robot, settings):
        log.warning("%s", slip)
        journal.notes[slip] += 1


def find_slips(robot: Robot, settings: Settings) -> list[str]:
    """A sentence for each slip in the settings and in the files that they name."""
    slips = [
        *misread_values(settings),
        *_times_and_tolerances(settings),
        *_joint_angles(robot, settings),
        *_lengths(settings),
        *_masses_and_torques(robot, settings),
        *_calibrations(robot, settings),
        *_taxel_files(robot, settings),
    ]
    return [f"probable slip: {slip}" for slip in slips]


def _times_and_tolerances(settings: Settings) -> Iterator[str]:
    for key, suspect in _SUSPECT_SECONDS.items():
        value = attrgetter(key)(settings)
        if value >= suspect:
            yield f"{key} is {value:g} seconds; for {value:g} ms, write {value / 1e3:g}"
    for key, suspect in _SUSPECT_RADIANS.items():
        value = attrgetter(key)(settings)
        if value >= suspect:
            yield f"{key} is {value:g} radians; {_for_degrees(value)}"
    for key in _CUTOFFS:
        value = getattr(settings.filters, key)
        if value is not None and value < MIN_CUTOFF:
            yield (
                f"filters.{key} is {value:g} Hz; for a time constant of {value:g} s, "
                f"write {1 / (math.tau * value):.3g}"
            )


def _for_degrees(value: float) -> str:
    return f"for {value:g} degrees, write {math.radians(value):.4g}"


def _joint_angles(robot: Robot, settings: Settings) -> Iterator[str]:
    given = {
        "held_angles": settings.held_angles,
        "health.broken_encoders": settings.health.broken_encoders,
    }
    if not any(given.values()):
        return
    ratings = {rating.name: rating for rating in joint_ratings(robot)}
    for key, angles in given.items():
        for joint, angle in angles.items():
            if joint in ratings and _is_out_of_reach(ratings[joint], angle):
                yield (
                    f"{key}.{joint} is {angle:g} radians, which that joint cannot "
                    f"reach; {_for_degrees(angle)}"
                )


def _is_out_of_reach(rating: JointRating, angle: float) -> bool:
    return rating.excess(angle) > LIMIT_MARGIN or abs(angle) > math.tau


def _lengths(settings: Settings) -> Iterator[str]:
    contacts = settings.contacts
    sets = {f"contacts.presets.{name}": own for name, own in contacts.presets.items()}
    for key, contact_set in {"contacts": contacts, **sets}.items():
        for hypothesis in contact_set.hypotheses:
            if max(map(abs, hypothesis.point)) >= MAX_LEVER:
                yield f"{key}.hypotheses: {_far_point(hypothesis)}"
    for frame, plane in (contacts.planar or {}).items():
        reach = float(np.abs(plane.polygon).max())
        if reach >= MAX_LEVER:
            yield (
                f"contacts.planar.{frame}.polygon reaches {reach:g} metres from its "
                f"frame; {_for_smaller_lengths(reach)}"
            )
    if contacts.moment_length > MAX_LEVER:
        length = contacts.moment_length
        yield (
            f"contacts.moment_length is {length:g} metres; "
            f"{_for_smaller_lengths(length)}"
        )


def _for_smaller_lengths(value: float) -> str:
    return f"for {value:g} cm, write {value / 100:g}, and for mm {value / 1000:g}"


def _far_point(hypothesis: Hypothesis) -> str:
    point = hypothesis.point
    written = ", ".join(f"{value:g}" for value in point)
    in_metres = ", ".join(f"{value / 100:g}" for value in point)
    text = (
        f"the point [{written}] is {math.hypot(*point):.3g} m from {hypothesis.frame}; "
        f"for centimetres, write [{in_metres}]"
    )
    if all(float(value).is_integer() for value in point):
        text += ". A decimal comma does that too: 0,05 is two numbers, so write 0.05"
    return text


def _masses_and_torques(robot: Robot, settings: Settings) -> Iterator[str]:
    if robot.mass > MAX_MASS:
        yield (
            f"{robot.path} weighs {robot.mass:.0f} kg; if its masses are in grams, "
            "divide them by 1000"
        )
    for joint, torque in settings.safety.max_torque.items():
        if torque > MAX_TORQUE_PER_KILOGRAM * robot.mass:
            yield (
                f"safety.max_torque.{joint} is {torque:g} Nm; for {torque:g} mNm, "
                f"write {torque / 1e3:g}"
            )


def _calibrations(robot: Robot, settings: Settings) -> Iterator[str]:
    if settings.calibration is None:
        return
    sensors = read_calibration(settings.calibration, robot)
    for _, sentence in misreadings(read_yaml(settings.calibration)):
        yield f"{settings.calibration}: {sentence}"
    for index, sensor in sensors.items():
        where = f"{settings.calibration}: {robot.sensor_names[index]}"
        for slip in (*_temperatures(sensor), *_scales(sensor, settings)):
            yield f"{where} {slip}"


def _temperatures(sensor: SensorCalibration) -> Iterator[str]:
    if not any(sensor.temperature_gain or ()):
        return
    reference = sensor.reference_temperature
    if "reference_temperature" not in sensor.model_fields_set:
        yield (
            "has a temperature_gain but no reference_temperature, so 0 °C is assumed; "
            "give the temperature at which it was calibrated"
        )
    elif reference > MAX_SENSOR_CELSIUS:
        meant = f"{reference:g} °F, write {(reference - 32) / 1.8:.1f}"
        if reference > ZERO_CELSIUS + PLAUSIBLE_CELSIUS[0]:
            meant = f"{reference:g} K, write {reference - ZERO_CELSIUS:.1f}"
        yield f"has a reference_temperature of {reference:g} °C; for {meant}"


def _scales(sensor: SensorCalibration, settings: Settings) -> Iterator[str]:
    gain = float(np.linalg.norm(np.array(sensor.matrix)[:3, :3], 2))
    if not FORCE_GAINS[0] < gain < FORCE_GAINS[1]:
        yield (
            f"has a matrix that multiplies forces by {gain:.3g}; it takes N and Nm, "
            "and not percent or a gauge's counts, so it should be near the identity"
        )
    force = math.hypot(*(sensor.offset or ())[:3])
    if force > settings.health.max_force:
        yield f"has an offset of {force:.0f} N; if that is in mN, divide it by 1000"


def _taxel_files(robot: Robot, settings: Settings) -> Iterator[str]:
    skin = settings.skin
    if skin.taxels == "none" and not (skin.positions and skin.positions.is_dir()):
        return
    folders = position_folders(skin.positions)
    for site in skin_sites(robot, skin).values():
        paths = (folder / site.positions for folder in folders)
        path = next((path for path in paths if path.is_file()), None)
        rows = _count_rows(path) if path else 0
        if 0 < rows < site.patch.channels:
            yield (
                f"{path} has {rows} rows for the {site.patch.channels} channels of the "
                f"{site.patch.name} skin; if a row was lost, every later taxel has its "
                "neighbour's position. An unused channel needs a row of zeros"
            )


def _count_rows(path: Path) -> int:
    """Of a position file's lines, only a taxel's begins with a number."""
    return sum(bool(_NUMBER_START.match(line)) for _, line in read_lines(path))
