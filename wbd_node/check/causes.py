"""Which mistakes explain what the sensors read? The best is mended, and so on."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from wbd_node.calibration.whole_robot.dataset import Take
from wbd_node.calibration.whole_robot.instruments import THE_IMU
from wbd_node.check import mistakes
from wbd_node.check.evidence import Evidence, Judge
from wbd_node.check.finding import Diagnostic, Level
from wbd_node.check.mistakes import ByAngle, Mistake
from wbd_node.model.spatial import Array

# Each is the logarithm of a ratio of probabilities.
CERTAIN = 9.0  # by which a mistake must beat a sound robot with no calibration
POSSIBLE = 4.0  # from which on it is named beside that
RIVAL = 3.0  # within which two mistakes cannot be told apart
EXPLAINED = 0.25  # the share of a sensor's change that a true explanation may leave
# A real robot fits the model so loosely that many a change helps a little. So a mistake
# must also remove this share of the cost of the instruments that it helps.
MIN_SHARE = 0.25
MIN_ANGLE = math.radians(8.0)  # a smaller error is left to the calibration
TRIED_ANGLES = np.radians([-90.0, -25.0, 25.0, 90.0, 180.0])
REFINED = 4  # of the angles that did best
MAX_MISTAKES = 8
MAX_RIVALS = 2


@dataclass(frozen=True)
class Causes:
    """What was found.

    Attributes:
        findings: One for each mistake.
        take: With the certain ones mended.
        evidence: Of that take.
        blamed: The instruments whose disagreement these explain.
    """

    findings: list[Diagnostic]
    take: Take
    evidence: Evidence
    blamed: set[int]


class _Trial(NamedTuple):
    mistake: Mistake
    evidence: Evidence

    @property
    def cost(self) -> float:
        return self.evidence.cost + self.mistake.cost


def find_causes(
    take: Take, judge: Judge, ports: Mapping[str, str], matrices: Array
) -> Causes:
    """Search a take. `ports` and `matrices` are the F/T sensors', for the remedies."""
    steps: list[tuple[list[_Trial], Array, float]] = []
    evidence = judge.weigh(take)
    while len(steps) < MAX_MISTAKES and evidence.cost > POSSIBLE:
        trials = _trials(take, judge, evidence, ports, matrices)
        best = min(trials, key=lambda trial: trial.cost, default=None)
        if best is None or evidence.cost - best.cost < POSSIBLE:
            break
        gain = evidence.cost - best.cost
        gains: Array = evidence.costs - best.evidence.costs
        gains[gains < gains.max() / 4] = 0.0  # keep the instruments that it is about
        if gain < MIN_SHARE * evidence.costs[gains > 0].sum():
            break
        rivals = [trial for trial in trials if trial.cost < best.cost + RIVAL]
        steps.append((sorted(rivals, key=lambda trial: trial.cost), gains, gain))
        take, evidence = best.mistake.mended, best.evidence
        judge.start_from(take)

    findings = []
    blamed: set[int] = set()
    for rivals, gains, gain in steps:
        # Where the support is wrong, or something pulls, any change may help a little.
        is_explained = np.average(evidence.unexplained, weights=gains) < EXPLAINED
        if is_explained and (finding := _finding(rivals, gain)):
            findings.append(finding)
            helped = set(np.flatnonzero(gains).tolist())
            blamed |= helped if finding.level is Level.ERROR else helped - {THE_IMU}
    return Causes(findings, take, evidence, blamed)


def _trials(
    take: Take,
    judge: Judge,
    evidence: Evidence,
    ports: Mapping[str, str],
    matrices: Array,
) -> list[_Trial]:
    candidates = (
        *mistakes.support_mistakes(take),
        *mistakes.imu_mistakes(take, evidence),
        *mistakes.sensor_mistakes(take, evidence, matrices),
        *mistakes.swapped_sensors(take, ports),
        *mistakes.encoder_mistakes(take),
    )
    trials = [_Trial(mistake, judge.weigh(mistake.mended)) for mistake in candidates]
    return [*trials, *_angle_trials(take, judge, evidence)]


def _angle_trials(take: Take, judge: Judge, evidence: Evidence) -> Iterator[_Trial]:
    """Try a few sizes of each, and then find the best size of the most promising."""

    def cost(angle: float, of_angle: ByAngle) -> float:
        return judge.weigh(of_angle(angle).mended).cost

    starts = []
    for of_angle in mistakes.angle_mistakes(take):
        # A quarter turn shows which instruments feel it, and so what it could gain.
        turned = judge.weigh(of_angle(math.pi / 2).mended)
        is_felt = np.abs(turned.costs - evidence.costs) > 1.0
        if evidence.costs[is_felt].sum() > POSSIBLE + mistakes.SIZE_COST:
            costs = [cost(angle, of_angle) for angle in TRIED_ANGLES]
            starts.append((min(costs), TRIED_ANGLES[np.argmin(costs)], of_angle))
    for _, start, of_angle in sorted(starts, key=lambda entry: entry[0])[:REFINED]:
        reach = max(abs(start) / 2, abs(TRIED_ANGLES).min() * 1.4)
        bounds = start - reach, start + reach
        found = minimize_scalar(
            cost, bounds=bounds, args=(of_angle,), options={"xatol": 0.005}
        )
        angle = math.remainder(found.x, math.tau)
        if abs(angle) > MIN_ANGLE:
            mistake = of_angle(angle)
            yield _Trial(mistake, judge.weigh(mistake.mended))


def _finding(rivals: list[_Trial], gain: float) -> Diagnostic | None:
    """The best trial's, with whatever else the motion cannot tell it from."""
    first = rivals[0].mistake.finding
    if first is None:
        return None
    others = [trial.mistake.finding for trial in rivals[1:] if trial.mistake.finding]
    # Two sizes of one mistake are no two explanations.
    kinds = {_without_numbers(own.text): own for own in reversed([first, *others])}
    others = [own for own in reversed(kinds.values()) if own is not first][:MAX_RIVALS]
    if gain >= CERTAIN and not others:
        return first
    texts = [own.text for own in (first, *others)]
    remedies = [own.remedy for own in (first, *others)]
    if gain < CERTAIN:
        texts.append("the F/T sensors are only as far off as uncalibrated ones can be")
        remedies.append("run `wbd-node self-calibrate`")
        first = replace(first, level=Level.WARNING)
    return Diagnostic(
        first.level,
        f"{'; or '.join(texts)}. This motion cannot tell which",
        f"move further and check again. Then {'; or '.join(dict.fromkeys(remedies))}",
    )


def _without_numbers(text: str) -> str:
    return "".join(letter for letter in text if letter not in "0123456789.")
