"""Simulated accuracy of the defaults against the `legacy` preset, on the same messages;
three motions each. The model is exact, but for `flawed-test`'s three robots.
"""

import numpy as np

from wbd_node import Estimator, load_settings
from wbd_node.messages.snapshot import Snapshot
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS
from wbd_node.sim.scoring import Scorer

PRESETS = ("default", "legacy")


def scores(scenario, seed):
    """Each preset's score."""
    links = {
        preset: DirectLink(
            Estimator(load_settings(preset, overrides=scenario.settings))
        )
        for preset in PRESETS
    }
    scorers = {preset: Scorer() for preset in PRESETS}
    for tick in SimulatedIcub(scenario, seed=seed).ticks():
        for preset, link in links.items():
            estimate = link.step(tick)
            snapshot = Snapshot.of(estimate, tick.truth.time, link.interlock.latest)
            scorers[preset].add(tick.truth, snapshot)
    return {preset: scorer.score() for preset, scorer in scorers.items()}


def show(label, runs):
    figures = [
        f"{name} {np.mean([run[name] for run in runs]):.3f}"
        for name in runs[0]
        if name != "missing_share"
    ]
    print(f"{label}: {', '.join(figures)}", flush=True)


def main():
    for name in ("touch", "swing", "one-foot", "flawed-test"):
        runs = [scores(SCENARIOS[name], seed) for seed in range(3)]
        for preset in PRESETS:
            show(f"{name}, {preset}", [run[preset] for run in runs])
