"""The experiment of Andrade Chavez et al. 2018, in simulation.

Weights rest on the shin, and are read by the skin alone and by skin and F/T together.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np

from wbd_node.calibration.skin_gains import fit_to_pressure
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.sample import Sample
from wbd_node.settings import Settings, load_settings, with_changes
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.recorder import record
from wbd_node.sim.robot import VACUUM_PORT, SimulatedIcub, Tick
from wbd_node.sim.scenarios import (
    ARM_TOUCHES,
    SCENARIOS,
    SHIN_ANGLES,
    SHIN_WEIGHTS,
    Press,
    Scenario,
)
from wbd_node.sim.skin import TAXEL_AREA
from wbd_node.skin.gains import write_gains

SETTLE_SECONDS = 0.25  # left out at each end of a press
_SHIN = "right_lower_leg"
_KNEE = "r_knee"


class _Error(Enum):
    """What is compared with the truth."""

    SKIN_FORCE = auto()  # the size of the interpolated force, as a share
    PLAIN_SUM_FORCE = auto()  # the same, from each taxel's own area only
    FUSED_FORCE = auto()  # a vector, N
    SKIN_ONLY_KNEE = auto()  # Nm
    FUSED_KNEE = auto()  # Nm


def calibrate_simulated_skin(model: str, folder: Path, seed: int = 0) -> dict[str, Any]:
    """Record the vacuum bag and fit it, as a lab would.

    Args:
        model: The robot's model.
        folder: Takes the recording, the taxels' positions and their gains.
        seed: Decides the skin's flaws.

    Returns:
        The changes to the settings that use the result.
    """
    robot = SimulatedIcub(
        SCENARIOS["vacuum-bag"],
        model,
        generation="legacy",
        seed=seed,
        motion_seed=seed + 1,
    )
    record(robot, robot.ticks(), folder)
    changes = {"skin.taxels": "raw", "skin.positions": str(folder / "taxel-positions")}
    estimator = Estimator(load_settings(overrides={"model": model, **changes}))
    fits = fit_to_pressure(folder / "recording", estimator, VACUUM_PORT)
    write_gains(folder / "skin.yaml", {part: fit.gains for part, fit in fits.items()})
    return changes | {
        "skin.calibration": str(folder / "skin.yaml"),
        "skin.mode": "fusion",
    }


def score_skin_modes(
    scenario: Scenario, settings: Settings, seconds: float | None, seed: int = 0
) -> dict[str, float]:
    """Run a scenario, and return the errors for the presses that it got to.

    As in the paper, a press's error is that of the mean while its weight rests.

    Args:
        scenario: `skin-weights`, or one with the same presses.
        settings: Those of a calibrated skin.
        seconds: How long to run; None for the whole scenario.
        seed: The one with which the skin was calibrated.
    """
    robot = SimulatedIcub(scenario, settings.model, robot=settings.robot, seed=seed)
    comparison = _Comparison(robot, settings)
    for tick in robot.ticks(seconds):
        comparison.step(tick)

    shin_presses = SHIN_WEIGHTS + SHIN_ANGLES
    mean_percentages = {
        "skin_force_error_pct": (_Error.SKIN_FORCE, shin_presses),
        "plain_sum_force_error_pct": (_Error.PLAIN_SUM_FORCE, shin_presses),
    }
    worst_cases = {
        "skin_only_knee_error_nm": (_Error.SKIN_ONLY_KNEE, SHIN_WEIGHTS),
        "skin_only_tilted_knee_error_nm": (_Error.SKIN_ONLY_KNEE, SHIN_ANGLES),
        "fused_knee_error_nm": (_Error.FUSED_KNEE, shin_presses),
        "three_touch_error_n": (_Error.FUSED_FORCE, ARM_TOUCHES),
    }
    figures = {}
    for name, (error, presses) in mean_percentages.items():
        if sizes := comparison.sizes(error, presses):
            figures[name] = round(100 * float(np.mean(sizes)), 4)
    for name, (error, presses) in worst_cases.items():
        if sizes := comparison.sizes(error, presses):
            figures[name] = round(max(sizes), 4)
    return figures


class _Comparison:
    """Two estimators on one robot. One fuses; the other gets no F/T data at all."""

    def __init__(self, robot: SimulatedIcub, settings: Settings) -> None:
        self._robot = robot
        self._fused = _link_in_mode(settings, "fusion")
        self._skin_only = _link_in_mode(settings, "known")
        estimator = self._skin_only.estimator
        self._shin = estimator.skin.patches[_SHIN]
        self._plain_weights = self._shin.surface.plain_weights(TAXEL_AREA)[:, :3]
        self._knee = estimator.joint_names.index(_KNEE)
        self._errors: dict[tuple[_Error, Press], list[Any]] = defaultdict(list)

    def step(self, tick: Tick) -> None:
        """Run both estimators, and note their errors for each weight that rests."""
        without_ft = {
            port: message
            for port, message in tick.messages.items()
            if port not in self._robot.messages.ft_ports
        }
        truth = tick.truth
        sample = self._skin_only.sample(without_ft, truth.time)
        skin_only = self._skin_only.estimator.step(sample)
        fused = self._fused.step(tick)

        for press in _resting_presses(truth.script_time):
            link = self._robot.skin[press.part].shape.link
            true_force = truth.wrenches[link][:3]
            true_torque = truth.torques[_KNEE]
            skin_force = math.hypot(*_skin_force(skin_only, link))
            errors = {
                _Error.SKIN_FORCE: skin_force / press.newtons - 1,
                _Error.FUSED_FORCE: _skin_force(fused, link) - true_force,
                _Error.SKIN_ONLY_KNEE: skin_only.torques[self._knee] - true_torque,
                _Error.FUSED_KNEE: fused.torques[self._knee] - true_torque,
            }
            plain_force = self._plain_sum(sample)
            if plain_force is not None:
                errors[_Error.PLAIN_SUM_FORCE] = plain_force / press.newtons - 1
            for error, value in errors.items():
                self._errors[error, press].append(value)

    def sizes(self, error: _Error, presses: Iterable[Press]) -> list[float]:
        """The size of the mean error, for each of these presses that has been made."""
        series = [self._errors[error, press] for press in presses]
        means = [np.mean(values, axis=0) for values in series if values]
        return [float(np.linalg.norm(mean)) for mean in means]

    def _plain_sum(self, sample: Sample) -> float | None:
        """The force on the shin with no interpolation, N; None with no new taxels."""
        if not sample.taxels:
            return None
        counts = self._shin.activations(sample.taxels[_SHIN])
        if counts is None:
            return None
        return math.hypot(*self._shin.pressures(counts) @ self._plain_weights)


def _link_in_mode(settings: Settings, mode: str) -> DirectLink:
    return DirectLink(Estimator(with_changes(settings, {"skin.mode": mode})))


def _resting_presses(time: float) -> list[Press]:
    return [
        press
        for press in (*SHIN_WEIGHTS, *SHIN_ANGLES, *ARM_TOUCHES)
        if press.start + SETTLE_SECONDS < time < press.end - SETTLE_SECONDS
    ]


def _skin_force(estimate: Estimate, link: str) -> Array:
    """The sum of the skin's contact forces on a link, (3,), N, in its frame."""
    forces = (
        contact.wrench[:3]
        for contact in estimate.contacts
        if contact.link == link and contact.source == "skin"
    )
    return sum(forces, np.zeros(3))
