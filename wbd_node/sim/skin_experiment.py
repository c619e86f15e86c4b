"""The experiment of Andrade Chavez et al. 2018, in simulation: weights on the shin,
read in each skin mode.
"""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from wbd_node.calibration.skin_gains import fit_to_pressure
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.model.spatial import Array
from wbd_node.settings import Settings, load_settings, with_changes
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.recorder import record
from wbd_node.sim.robot import VACUUM_PORT, SimulatedIcub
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

SETTLE_SECONDS = 0.25


def calibrate_simulated_skin(model: str, folder: Path, seed: int = 0) -> dict[str, Any]:
    """Record the vacuum bag and fit it, as a lab would.

    Returns the settings that use the result.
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
    fits = fit_to_pressure(folder / "recording", estimator, VACUUM_PORT, 0.0, None)
    write_gains(folder / "skin.yaml", {part: fit.gains for part, fit in fits.items()})
    return changes | {
        "skin.calibration": str(folder / "skin.yaml"),
        "skin.mode": "fusion",
    }


def score_skin_modes(
    scenario: Scenario, settings: Settings, seconds: float | None, seed: int = 0
) -> dict[str, float]:
    """As in the paper, a figure is the error of the mean while a weight rests.

    `skin only` gets no F/T data at all.
    """
    robot = SimulatedIcub(scenario, settings.model, robot=settings.robot, seed=seed)
    fused, alone = (
        DirectLink(Estimator(with_changes(settings, {"skin.mode": mode})))
        for mode in ("fusion", "known")
    )
    shin = alone.estimator.skin.patches["right_lower_leg"]
    plain_weights, knee = (
        shin.surface.plain_weights(TAXEL_AREA)[:, :3],
        alone.estimator.joint_names.index("r_knee"),
    )
    errors: dict[tuple[str, Press], list[Any]] = defaultdict(list)
    for tick in robot.ticks(seconds):
        without_ft = {
            port: message
            for port, message in tick.messages.items()
            if port not in robot.messages.ft_ports
        }
        sample = alone.sample(without_ft, tick.truth.time)
        with_skin, with_both = alone.estimator.step(sample), fused.step(tick)
        for press in (*SHIN_WEIGHTS, *SHIN_ANGLES, *ARM_TOUCHES):
            if (
                not press.start + SETTLE_SECONDS
                < tick.truth.script_time
                < press.end - SETTLE_SECONDS
            ):
                continue
            link = robot.skin[press.part].shape.link
            errors["touch", press].append(
                _skin_force(with_both, link) - tick.truth.wrenches[link][:3]
            )
            errors["force", press].append(
                math.hypot(*_skin_force(with_skin, link)) / press.newtons - 1
            )
            errors["alone", press].append(
                with_skin.torques[knee] - tick.truth.torques["r_knee"]
            )
            errors["fused", press].append(
                with_both.torques[knee] - tick.truth.torques["r_knee"]
            )
            if (
                sample.taxels
                and (counts := shin.activations(sample.taxels["right_lower_leg"]))
                is not None
            ):
                errors["plain", press].append(
                    math.hypot(*shin.pressures(counts) @ plain_weights) / press.newtons
                    - 1
                )

    def sizes(measure: str, presses: tuple[Press, ...]) -> list[float]:
        return [
            float(np.linalg.norm(np.mean(errors[measure, p], axis=0)))
            for p in presses
            if errors[measure, p]
        ]

    shin_presses = SHIN_WEIGHTS + SHIN_ANGLES
    figures: dict[str, tuple[int, Any, list[float]]] = {
        "skin_force_error_pct": (100, np.mean, sizes("force", shin_presses)),
        "plain_sum_force_error_pct": (100, np.mean, sizes("plain", shin_presses)),
        "skin_only_knee_error_nm": (1, max, sizes("alone", SHIN_WEIGHTS)),
        "skin_only_tilted_knee_error_nm": (1, max, sizes("alone", SHIN_ANGLES)),
        "fused_knee_error_nm": (1, max, sizes("fused", shin_presses)),
        "three_touch_error_n": (1, max, sizes("touch", ARM_TOUCHES)),
    }
    return {
        name: round(scale * float(combine(values)), 4)
        for name, (scale, combine, values) in figures.items()
        if values
    }


def _skin_force(estimate: Estimate, link: str) -> Array:
    return sum(
        (
            c.wrench[:3]
            for c in estimate.contacts
            if c.link == link and c.source == "skin"
        ),
        np.zeros(3),
    )
