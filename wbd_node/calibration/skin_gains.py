"""Fit the taxels' pressure calibration to a recording.

The truth is either a known even pressure, as in a vacuum bag, or an F/T sensor. In both
fits the estimator is a new one that reads taxels. They use the frames in a window, but
the taxels' rest values come from the start of the run, when nothing may press on them.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from wbd_node.calibration.reading import Mask, use_zero_offsets
from wbd_node.errors import InputError, unknown
from wbd_node.estimation.prediction import Predictor
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
from wbd_node.recording.timeline import Timeline
from wbd_node.recording.window import WHOLE, Window
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import State
from wbd_node.skin.gains import PatchGains
from wbd_node.skin.patch import Patch
from wbd_node.wire.decoding import BadMessageError, numbers

MIN_FRAMES = 50
MIN_PRESSURE_RANGE = 1000.0  # Pa
MIN_RESPONSE = 5.0  # counts; a taxel that moves less is dead
HOLD_OUT_BLOCK = 12  # frames
TOWARDS_COMMON_GAIN = 0.05  # ridge, relative to a typical taxel's signal

# The true load at a sample, in any unit; None where it is not known.
_LoadAt = Callable[[Sample], Array | float | None]


@dataclass
class SkinFit:
    """One skin part's result.

    Attributes:
        gains: From all the frames.
        error: The RMS error on held-out frames, of a fit that did not see them.
        spread: The RMS variation of the load itself on those frames.
        unit: That of the last two.
    """

    gains: PatchGains
    error: float
    spread: float
    unit: str


@dataclass
class _Frames:
    """One part's activations, each (taxels,) in counts, and the true load at each."""

    counts: list[Array] = field(default_factory=list)
    loads: list[Array | float] = field(default_factory=list)


def fit_to_pressure(
    recording: Path, estimator: Estimator, port: str, window: Window = WHOLE
) -> dict[str, SkinFit]:
    """Fit a curve for each taxel of every part in the recording.

    `port` logs the even pressure on the whole skin, in pascals above the air's.
    """
    timeline = Timeline(recording, estimator, needs_encoders=False)
    stamps, pressures = _read_pressures(timeline, port)

    def pressure_at(sample: Sample) -> float:
        return float(np.interp(sample.time, stamps, pressures))

    parts = _read_frames(timeline, estimator, window, pressure_at)
    if not parts:
        raise InputError(
            "the recording has no taxel port with a position file. Its ports "
            f"are: {', '.join(timeline.logs)}"
        )
    return {
        part: _fit_part_to_pressure(estimator.skin.patches[part], frames, port)
        for part, frames in parts.items()
    }


def fit_to_ft(
    recording: Path,
    estimator: Estimator,
    part: str,
    sensor: str,
    window: Window = WHOLE,
) -> SkinFit:
    """Fit one part's linear gains to the normal force that an F/T sensor feels.

    The skin must carry all the load beyond the sensor, as a sole does.
    """
    robot = estimator.robot
    if part not in estimator.skin.patches:
        raise unknown("skin part", part, estimator.skin.patches)
    patch = estimator.skin.patches[part]
    index = robot.sensor_index(sensor)
    if robot.sensors[index].child_link not in robot.path_to_root(patch.site.frame.link):
        raise InputError(
            f"the {part} skin is not beyond {sensor}, which therefore does not "
            "feel its load"
        )

    hanging = Predictor(estimator.dynamics, ())
    force_at = partial(_force_on_skin, estimator, hanging, index, patch)
    parts = _read_frames(Timeline(recording, estimator), estimator, window, force_at)
    if part not in parts:
        raise InputError(
            f"the recording has too few frames of the {part} skin with {sensor} working"
        )
    return _fit_part_to_force(patch, parts[part])


def _read_pressures(timeline: Timeline, port: str) -> tuple[Array, Array]:
    """The port's stamps, s, and its pressures, Pa."""
    if port not in timeline.logs:
        raise unknown("pressure port", port, timeline.logs)
    log = timeline.logs[port][0]
    try:
        rows = [(row.stamp, *numbers(log.parse(row), 1)) for row in log.rows()]
    except BadMessageError:
        raise InputError(
            f"{log.path}: each row must hold one number, the pressure in pascals"
        ) from None
    stamps, pressures = np.transpose(rows)
    return stamps, pressures


def _force_on_skin(
    estimator: Estimator, hanging: Predictor, sensor: int, patch: Patch, sample: Sample
) -> Array | None:
    """Run a cycle, and return the force beyond a sensor if that works.

    It is (3,), in N and in the skin's frame, and includes the sensor's offset.
    """
    estimate = estimator.step(sample)
    if estimator.health.sensors[sensor].state is not State.OK:
        return None
    unloaded = hanging.predict(estimate.signals, estimate.situation.reference).ft
    # What the world gives the child's side, the sensor need not give it.
    relief = unloaded[sensor] - estimate.ft_with_offset[sensor]
    mounted = estimator.robot.sensors[sensor]
    on_child = mounted.reading_to_child @ relief
    frame = patch.site.frame.name
    on_skin = estimate.express(mounted.child_link, on_child, origin=frame, axes=frame)
    return on_skin[:3]


def _read_frames(
    timeline: Timeline,
    estimator: Estimator,
    window: Window,
    load_at: _LoadAt,
) -> dict[str, _Frames]:
    """The frames of each part that has enough of them."""
    # The estimator's own use of the skin would move the baselines under a slow load.
    estimator.configure({"skin.enabled": False})
    use_zero_offsets(estimator)
    parts: dict[str, _Frames] = defaultdict(_Frames)
    samples = timeline.samples(window.lead_in, window.end)
    for sample, is_within in window.follow(timeline, samples, lambda share: None):
        load = load_at(sample)
        for part, frame in (sample.taxels or {}).items():
            patch = estimator.skin.patches[part]
            counts = None if patch.problem_with(frame) else patch.activations(frame)
            if is_within and counts is not None and load is not None:
                parts[part].counts.append(counts)
                parts[part].loads.append(load)
    return {part: own for part, own in parts.items() if len(own.counts) >= MIN_FRAMES}


def _fit_part_to_pressure(patch: Patch, frames: _Frames, port: str) -> SkinFit:
    counts = np.array(frames.counts)
    pressures = np.array(frames.loads)
    if not np.ptp(pressures) >= MIN_PRESSURE_RANGE:  # which a NaN fails too
        raise InputError(
            f"the pressure on {port} varies by {np.ptp(pressures):.0f} Pa; is "
            "it in pascals?"
        )

    held_out = _held_out(len(pressures))
    linear, quadratic = _fit_curves(counts[~held_out], pressures[~held_out])
    estimates = counts * (linear + quadratic * counts)
    is_alive = linear != 0
    errors = (estimates - pressures[:, None])[held_out][:, is_alive]
    if not errors.size:
        part = patch.site.patch.name
        raise InputError(
            f"no taxel of the {part} skin responds to the pressure on {port}"
        )

    linear, quadratic = _fit_curves(counts, pressures)
    gains = _by_channel(patch, linear, quadratic, float(pressures.max()))
    return SkinFit(gains, _rms(errors), float(pressures[held_out].std()), "Pa")


def _fit_part_to_force(patch: Patch, frames: _Frames) -> SkinFit:
    force_per_pascal = patch.surface.weights[:, :3]
    inward = force_per_pascal.sum(axis=0)
    inward /= np.linalg.norm(inward)
    counts = np.array(frames.counts)
    forces = np.array(frames.loads) @ inward
    force_per_gain = counts * (force_per_pascal @ inward)

    held_out = _held_out(len(forces))
    linear, offset = _fit_gains(force_per_gain[~held_out], forces[~held_out])
    errors = (force_per_gain @ linear + offset - forces)[held_out]
    variations = forces[held_out] - forces[~held_out].mean()

    linear, _ = _fit_gains(force_per_gain, forces)
    max_pressure = max(float((counts * linear).max()), 1.0)
    gains = _by_channel(patch, linear, np.zeros_like(linear), max_pressure)
    return SkinFit(gains, _rms(errors), _rms(variations), "N")


def _held_out(frames: int) -> Mask:
    """Every fourth block, so that both sets span the whole range of the load."""
    blocks = np.arange(frames) // HOLD_OUT_BLOCK
    return np.asarray(blocks % 4 == 1)


def _fit_curves(counts: Array, pressures: Array) -> tuple[Array, Array]:
    """Each taxel's linear and quadratic gain, or zeros if it is dead.

    Args:
        counts: (frames, taxels).
        pressures: (frames,), Pa.
    """
    powers = np.stack([counts.T, counts.T**2], axis=2)
    linear, quadratic = (np.linalg.pinv(powers) @ pressures).T
    is_alive = counts.max(axis=0) >= MIN_RESPONSE
    return linear * is_alive, quadratic * is_alive


def _fit_gains(force_per_gain: Array, forces: Array) -> tuple[Array, float]:
    """The gains g and the offset o of: forces = force_per_gain @ g + o.

    One force cannot tell hundreds of gains apart, so they are pulled towards a common
    one, and kept positive.

    Args:
        force_per_gain: (frames, taxels), N for a gain of 1 Pa per count.
        forces: (frames,), N.
    """
    centred = force_per_gain - force_per_gain.mean(axis=0)
    target = forces - forces.mean()
    totals = centred.sum(axis=1)
    common_gain = float(totals @ target) / max(float(totals @ totals), 1e-30)
    if common_gain <= 0:
        raise InputError(
            "the skin's readings do not rise with the sensor's load: are these "
            "the right part and sensor?"
        )

    # Each taxel gets one more equation: ridge · gain = ridge · common gain.
    ridge = TOWARDS_COMMON_GAIN * float(np.linalg.norm(totals))
    taxels = force_per_gain.shape[1]
    left_side = np.vstack([centred, ridge * np.eye(taxels)])
    right_side = np.append(target, np.full(taxels, ridge * common_gain))
    gains, _ = nnls(left_side, right_side)
    offset = forces.mean() - force_per_gain.mean(axis=0) @ gains
    return gains, float(offset)


def _by_channel(
    patch: Patch, linear: Array, quadratic: Array, max_pressure: float
) -> PatchGains:
    """The taxels' gains as the file has them, with zeros for the other channels."""
    gains = np.zeros((2, patch.taxels.channel_count))
    gains[:, patch.taxels.channels] = linear, quadratic
    return PatchGains(
        max_pressure=round(max_pressure, 1),
        linear=gains[0].round(3).tolist(),
        quadratic=gains[1].round(6).tolist(),
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.square(values).mean()))
