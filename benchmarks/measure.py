"""Statistics, and simulated samples to measure with."""

import copy
import dataclasses

import numpy as np

from wbd_node import Estimator, load_settings
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS


def spread(seconds, unit="ms"):
    median, high, worst = np.percentile(
        np.array(seconds) * {"ms": 1e3, "us": 1e6}[unit], [50, 99, 100]
    )
    digits = 3 if unit == "ms" else 0
    return (
        f"median {median:.{digits}f}, p99 {high:.{digits}f}, max "
        f"{worst:.{digits}f} {unit}"
    )


def simulated_samples(scenario="swing", overrides=None, **changes):
    robot = SimulatedIcub(dataclasses.replace(SCENARIOS[scenario], **changes))
    link = DirectLink(Estimator(load_settings(overrides=overrides)))
    return [
        copy.deepcopy(link.sample(tick.messages, tick.truth.time))
        for tick in robot.ticks()
    ]
