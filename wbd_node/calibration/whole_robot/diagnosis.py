"""What looks like broken hardware, and what the fit left out."""

from collections.abc import Iterator

import numpy as np

from wbd_node.calibration.reading import Mask
from wbd_node.calibration.whole_robot.assessment import (
    FT_EXPLAINED,
    lengths,
    remaining_error,
)
from wbd_node.calibration.whole_robot.dataset import RATE
from wbd_node.calibration.whole_robot.export import DELAY_LIMITS
from wbd_node.calibration.whole_robot.instruments import (
    instrument_names,
    instrument_of,
)
from wbd_node.calibration.whole_robot.procedure import FitOutcome
from wbd_node.calibration.whole_robot.wording import WORDING, FitRemark, findings
from wbd_node.estimation.uncertainty.priors import AXES, Kind
from wbd_node.model.spatial import Array

UNUSUAL = 4.0  # deviations of the prior, and of the result, that a change must exceed
LASTING_FAULT = 1.0  # s in all
OFTEN = 0.15  # of a sensor's samples; more outliers are not a passing touch
MAX_LISTED = 4

_REMEDIES = {
    Kind.MASS: "is something fixed to it, or missing?",
    Kind.CENTRE: "is something fixed to it, or missing?",
    Kind.ENCODER_ZERO: "check that joint's homing",
    Kind.IMU_MOUNTING: "check imu_frame, and how the IMU is fixed",
    Kind.ACCELEROMETER_BIAS: "check the IMU",
    Kind.FT_MATRIX: "check the sensor's screws and its factory matrix",
    Kind.THERMAL_DRIFT: "let the robot warm up before use",
    Kind.DELAY: "check the clock of the computer that stamps it",
}


def hardware_warnings(outcome: FitOutcome) -> list[str]:
    """What a person should look at on the robot."""
    return [
        *_refused_sensors(outcome),
        *on_steps(outcome),
        *_lasting_faults(outcome),
        *_unexplained_sensors(outcome),
        *_unusual_parameters(outcome),
        *_excessive_delays(outcome),
    ]


def left_out(outcome: FitOutcome) -> list[str]:
    """The sensors and stretches that were not fitted, and what was assumed."""
    lines = []
    for index, take in enumerate(outcome.takes):
        own = [f"{name} {why}" for name, why in take.skipped.items()]
        for (source, kind), seconds in take.faults.items():
            own.append(f"{source} had a fault ({kind}) for {seconds:.2f} s")
        outliers = outcome.solution.weights[index].outliers
        for instrument, name in enumerate(instrument_names(take.rig.robot)):
            if when := _stretches(take.times, take.felt[:, instrument]):
                own.append(f"{name}, while the skin felt a touch: {when}")
            if when := _stretches(take.times, outliers[:, instrument]):
                own.append(f"{name}, where a touch or a fault shows in it: {when}")
        lines += [f"{take.name}: {line}" for line in (*own, *take.notes)]
    return lines


def _stretches(times: Array, mask: Mask) -> str:
    """When a mask holds, as in `3.1 to 4.0 s, 7.2 to 7.9 s`; empty if never."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    spans = [f"{times[first]:.1f} to {times[end - 1]:.1f} s" for first, end in edges]
    if len(spans) > MAX_LISTED:
        spans[MAX_LISTED:] = [f"and more, {mask.sum() / RATE:.1f} s in all"]
    return ", ".join(spans)


def _refused_sensors(outcome: FitOutcome) -> Iterator[str]:
    names = outcome.takes[0].rig.robot.sensor_names
    for sensor, why in outcome.refused.items():
        yield (
            f"{names[sensor]} {why}, so it is left as it was. Check the support, and "
            "run `wbd-node check` on the recording."
        )


def on_steps(outcome: FitOutcome) -> Iterator[str]:
    """A sentence for each sensor and recording with a sudden step."""
    for take in outcome.takes:
        for instrument, name in enumerate(instrument_names(take.rig.robot)):
            if when := _stretches(take.times, take.stepping[:, instrument]):
                where = f" in the {take.name} recording" if take.name else ""
                yield (
                    f"{name}'s force steps{where}, with no such change in its load: "
                    f"{when}. Those times are left out, and it has new offsets after "
                    "them. If nothing touched it, look for a cable or a cover that "
                    "takes load in those poses."
                )


def _lasting_faults(outcome: FitOutcome) -> Iterator[str]:
    for take in outcome.takes:
        for (source, kind), seconds in take.faults.items():
            if seconds > LASTING_FAULT:
                yield (
                    f"{source} had a fault ({kind}) for {seconds:.1f} s of the "
                    f"{take.name} recording."
                )


def _unexplained_sensors(outcome: FitOutcome) -> Iterator[str]:
    for sensor, name in enumerate(outcome.takes[0].rig.robot.sensor_names):
        instrument = instrument_of(sensor)
        yield from _lasting_error(outcome, instrument, name)
        for index in range(len(outcome.takes)):
            yield from _frequent_outliers(outcome, index, instrument, name)


def _lasting_error(outcome: FitOutcome, instrument: int, name: str) -> Iterator[str]:
    remaining = remaining_error(outcome.solution, instrument)
    force, moment = lengths(remaining)
    usual_force, usual_moment = FT_EXPLAINED
    if force > usual_force or moment > usual_moment:
        axis = AXES[np.argmax(remaining / np.repeat(FT_EXPLAINED, 3))]
        yield (
            f"{name} stays off by {force:.1f} N and {moment:.2f} Nm, most in "
            f"{axis}. Check that axis, the support, and that all the joints it "
            "carries are recorded."
        )


def _frequent_outliers(
    outcome: FitOutcome, take_index: int, instrument: int, name: str
) -> Iterator[str]:
    take = outcome.takes[take_index]
    outliers = outcome.solution.weights[take_index].outliers[:, instrument]
    share = outliers.sum() / max(take.usable[:, instrument].sum(), 1)
    if share > OFTEN:
        forces = outcome.solution.errors[take_index][outliers, instrument, :3]
        size = np.median(np.linalg.norm(forces, axis=1))
        yield (
            f"{name} is off by about {size:.1f} N for {share:.0%} of the "
            f"{take.name} recording, and no calibration explains it. Look for "
            "a cable, a cover or a joint limit that takes load in those poses, "
            "or an encoder of that limb that slipped."
        )


def _unusual_parameters(outcome: FitOutcome) -> Iterator[str]:
    """The largest of each owner's parameters of one kind."""
    largest: dict[tuple[Kind, str], FitRemark] = {}
    for finding in sorted(findings(outcome), key=lambda found: abs(found.change)):
        limit = UNUSUAL * max(finding.prior, finding.deviation)
        if finding.prior and abs(finding.change) > limit:
            largest[finding.entry.kind, finding.entry.owner] = finding
    for (kind, _), finding in largest.items():
        title = WORDING[kind].title
        yield f"{finding.label}: {title} off by {finding.amount}; {_REMEDIES[kind]}"


def _excessive_delays(outcome: FitOutcome) -> Iterator[str]:
    sources = outcome.takes[0].rig.robot.sources
    delays = outcome.solution.parameters.get(Kind.DELAY)
    for source, delay in zip(sources, delays, strict=True):
        applied = np.clip(delay, *DELAY_LIMITS)
        if applied != delay:
            age = "older" if delay > 0 else "newer"
            yield (
                f"{source} is {1e3 * abs(delay):.0f} ms {age} than its stamps, and the "
                f"node can make up for only {1e3 * abs(applied):.0f} ms."
            )
