"""Simulated accuracy of the defaults against the `legacy` preset, on the same messages;
three motions each.
"""

import numpy as np

from wbd_node import Estimator, load_settings
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS
from wbd_node.sim.scoring import Scorer
from wbd_node.wire.snapshot import Snapshot

PRESETS = ("default", "legacy")


def scores(scenario, seed):
    links = [
        DirectLink(Estimator(load_settings(preset, overrides=scenario.settings)))
        for preset in PRESETS
    ]
    scorers = [Scorer() for _ in PRESETS]
    for tick in SimulatedIcub(scenario, seed=seed).ticks():
        for link, scorer in zip(links, scorers, strict=True):
            estimate = link.step(tick)
            snapshot = Snapshot.of(estimate, tick.truth.time, link.interlock.latest)
            scorer.add(tick.truth, snapshot)
    return [scorer.score() for scorer in scorers]


def main():
    for name in ("touch", "swing", "one-foot"):
        for preset, runs in zip(
            PRESETS,
            zip(*(scores(SCENARIOS[name], seed) for seed in range(3)), strict=True),
            strict=True,
        ):
            means = {
                key: np.mean([run[key] for run in runs])
                for key in runs[0]
                if key != "missing_share"
            }
            print(
                f"{name}, {preset}:",
                ", ".join(f"{key} {value:.3f}" for key, value in means.items()),
            )
