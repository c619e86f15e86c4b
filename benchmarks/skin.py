"""One frame of the whole body's raw skin, with four touches, from taxels to tracked
touches with forces.
"""

import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.measure import simulated_samples, spread
from wbd_node import Estimator, load_settings
from wbd_node.sim.scenarios import Press
from wbd_node.sim.skin_experiment import calibrate_simulated_skin


def main():
    parts = ("left_forearm", "right_upper_arm", "right_lower_leg", "left_upper_leg")
    with tempfile.TemporaryDirectory() as folder:
        changes = calibrate_simulated_skin("iCubGenova04", Path(folder))
        samples = simulated_samples(
            "skin-weights",
            changes,
            loads=tuple(Press(part, 2, 60, 12.0) for part in parts),
        )
        skin = Estimator(load_settings(overrides=changes)).skin
    frames = [sample for sample in samples if sample.taxels]
    times = []
    for sample in frames:
        began = perf_counter()
        skin.update(sample, lambda touch: None)
        times.append(perf_counter() - began)
    assert len(skin.tracker.touches) == len(parts)
    channels = sum(map(len, frames[0].taxels.values()))
    print(f"{len(frames[0].taxels)} ports, {channels} channels: {spread(times[150:])}")
