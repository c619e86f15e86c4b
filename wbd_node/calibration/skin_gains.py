"""Fit the taxels' pressure calibration from a recording: under a known even pressure,
or against an F/T sensor.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from wbd_node.errors import InputError, unknown
from wbd_node.estimation.estimator import Estimator
from wbd_node.estimation.offset_trust import Origin
from wbd_node.estimation.prediction import Predictor
from wbd_node.model.spatial import Array
from wbd_node.recording.timeline import Timeline
from wbd_node.sensing.source import State
from wbd_node.skin.gains import PatchGains
from wbd_node.skin.patch import Patch
from wbd_node.wire.decoding import BadMessageError, numbers

MIN_FRAMES = 50
MIN_PRESSURE_RANGE = 1000.0  # Pa
MIN_RESPONSE = 5.0  # counts; a taxel that moves less is dead
HOLD_OUT_BLOCK = 12  # frames
TOWARDS_COMMON_GAIN = 0.05  # ridge, relative to a typical taxel's signal


@dataclass
class SkinFit:
    """Errors are root mean squares on held-out frames, in `unit`; `spread` is that of
    the signal itself there.
    """

    gains: PatchGains
    error: float
    spread: float
    unit: str


@dataclass
class _Frames:
    times: list[float]
    counts: list[Array]
    forces: list[Array]


def fit_to_pressure(
    recording: Path, estimator: Estimator, port: str, start: float, end: float | None
) -> dict[str, SkinFit]:
    """`port` logs the even pressure on the whole skin, in pascals above the air's."""
    timeline = Timeline(recording, estimator, needs_encoders=False)
    if port not in timeline.logs:
        raise unknown("pressure port", port, timeline.logs)
    log = timeline.logs[port][0]
    try:
        stamps, pressures = np.transpose(
            [(row.stamp, *numbers(log.parse(row), 1)) for row in log.rows()]
        )
    except BadMessageError:
        raise InputError(
            f"{log.path}: each row must hold one number, the pressure in pascals"
        ) from None
    fits = {}
    for part, frames in _read_frames(timeline, estimator, start, end, None).items():
        pressure, counts = (
            np.interp(frames.times, stamps, pressures),
            np.array(frames.counts),
        )
        if not np.ptp(pressure) >= MIN_PRESSURE_RANGE:
            raise InputError(
                f"the pressure on {port} varies by {np.ptp(pressure):.0f} Pa; is "
                "it in pascals?"
            )
        held_out = _held_out(len(pressure))
        linear, quadratic = _fit_curves(counts[~held_out], pressure[~held_out])
        errors = (counts * (linear + quadratic * counts) - pressure[:, None])[held_out][
            :, linear != 0
        ]
        if not errors.size:
            raise InputError(
                f"no taxel of the {part} skin responds to the pressure on {port}"
            )
        gains = _gains(
            estimator.skin.patches[part],
            *_fit_curves(counts, pressure),
            float(pressure.max()),
        )
        fits[part] = SkinFit(
            gains,
            float(np.sqrt(np.square(errors).mean())),
            float(pressure[held_out].std()),
            "Pa",
        )
    return fits


def fit_to_ft(
    recording: Path,
    estimator: Estimator,
    part: str,
    sensor: str,
    start: float,
    end: float | None,
) -> SkinFit:
    """Fits the force along the patch's normal.

    The skin must carry all the load beyond the sensor, as a sole does.
    """
    if part not in estimator.skin.patches:
        raise unknown("skin part", part, estimator.skin.patches)
    patch, index = estimator.skin.patches[part], estimator.robot.sensor_index(sensor)
    if estimator.robot.sensors[index].child_link not in estimator.robot.path_to_root(
        patch.site.frame.link
    ):
        raise InputError(
            f"the {part} skin is not beyond {sensor}, which therefore does not "
            "feel its load"
        )
    frames = _read_frames(
        Timeline(recording, estimator), estimator, start, end, (index, patch)
    ).get(part)
    if frames is None:
        raise InputError(
            f"the recording has too few frames of the {part} skin with {sensor} working"
        )
    inward = patch.surface.weights[:, :3].sum(axis=0)
    inward /= np.linalg.norm(inward)
    force, counts = np.array(frames.forces) @ inward, np.array(frames.counts)
    effects = counts * (patch.surface.weights[:, :3] @ inward)
    training = ~_held_out(len(force))
    gains, offset = _fit_gains(effects[training], force[training])
    error = np.sqrt(np.square(effects @ gains + offset - force)[~training].mean())
    gains = _fit_gains(effects, force)[0]
    calibration = _gains(
        patch, gains, np.zeros_like(gains), max(float((counts * gains).max()), 1.0)
    )
    return SkinFit(
        calibration,
        float(error),
        float(np.sqrt(np.square(force[~training] - force[training].mean()).mean())),
        "N",
    )


def _read_frames(
    timeline: Timeline,
    estimator: Estimator,
    start: float,
    end: float | None,
    against: tuple[int, Patch] | None,
) -> dict[str, _Frames]:
    """Activations against a fixed baseline: drift compensation must not run while the
    gains are learnt.
    """
    estimator.configure({"skin.enabled": False})
    estimator.offsets.assign(
        {sensor: np.zeros(6) for sensor in range(len(estimator.sensor_names))},
        Origin.GUESSED,
    )
    parts: dict[str, _Frames] = {}
    hanging = Predictor(estimator.dynamics, ())
    for sample in timeline.samples(start, end):
        force: Array = np.zeros(3)
        if against is not None:
            estimate, (sensor, patch) = estimator.step(sample), against
            if estimator.health.sensors[sensor].state is not State.OK:
                continue
            mounted = estimator.robot.sensors[sensor]
            unloaded = hanging.predict(
                estimate.signals, estimate.situation.reference
            ).ft[sensor]
            # What the sensor gives its child beyond the model's need, the world has
            # taken from it.
            on_child = mounted.reading_to_child @ (
                unloaded - estimate.ft_with_offset[sensor]
            )
            force = estimate.express(
                mounted.child_link,
                on_child,
                origin=patch.site.frame.name,
                axes=patch.site.frame.name,
            )[:3]
        for part, frame in (sample.taxels or {}).items():
            patch = estimator.skin.patches[part]
            if (
                not patch.problem_with(frame)
                and (counts := patch.activations(frame)) is not None
            ):
                frames = parts.setdefault(part, _Frames([], [], []))
                frames.times.append(sample.time)
                frames.counts.append(counts)
                frames.forces.append(force)
    parts = {
        part: frames
        for part, frames in parts.items()
        if len(frames.times) >= MIN_FRAMES
    }
    if not parts and against is None:
        raise InputError(
            "the recording has no taxel port with a position file. Its ports "
            f"are: {', '.join(timeline.logs)}"
        )
    return parts


def _held_out(frames: int) -> NDArray[np.bool_]:
    """Every fourth block, so that both sets span the whole range of the load."""
    return np.asarray(np.arange(frames) // HOLD_OUT_BLOCK % 4 == 1)


def _fit_curves(counts: Array, pressure: Array) -> tuple[Array, Array]:
    terms = np.stack([counts.T, counts.T**2], axis=2)
    linear, quadratic = (np.linalg.pinv(terms) @ pressure).T
    alive = counts.max(axis=0) >= MIN_RESPONSE
    return linear * alive, quadratic * alive


def _fit_gains(effects: Array, force: Array) -> tuple[Array, float]:
    """One force cannot tell hundreds of gains apart, so they are pulled towards a
    common one, and kept positive.
    """
    centred, target = effects - effects.mean(axis=0), force - force.mean()
    total = centred.sum(axis=1)
    common = float(total @ target) / max(float(total @ total), 1e-30)
    if common <= 0:
        raise InputError(
            "the skin's readings do not rise with the sensor's load: are these "
            "the right part and sensor?"
        )
    ridge = TOWARDS_COMMON_GAIN * float(np.linalg.norm(total))
    taxels = effects.shape[1]
    gains = nnls(
        np.vstack([centred, ridge * np.eye(taxels)]),
        np.append(target, np.full(taxels, ridge * common)),
    )[0]
    return gains, float(force.mean() - effects.mean(axis=0) @ gains)


def _gains(
    patch: Patch, linear: Array, quadratic: Array, max_pressure: float
) -> PatchGains:
    by_channel = np.zeros((2, patch.taxels.channel_count))
    by_channel[:, patch.taxels.channels] = linear, quadratic
    return PatchGains(
        max_pressure=round(max_pressure, 1),
        linear=by_channel[0].round(3).tolist(),
        quadratic=by_channel[1].round(6).tolist(),
    )
