"""Locating, uncertainty and collisions on recordings from another engine.

Each is skipped where the data are not at hand.
"""

import numpy as np
import pytest

from tests.shared_runs import Replayed
from tests.simulation import rms
from wbd_node import CollisionDetector, Estimator, load_settings
from wbd_node.recording.timeline import Timeline


def test_unfelt_pushes_are_located_and_reported(shared_data):
    run = Replayed(shared_data / "reference" / "unfelt")
    distances = run.distances()
    assert np.isfinite(distances).mean() >= 0.95
    assert np.median(distances) <= 0.02
    assert rms(run.errors) <= 0.045
    assert run.falsely_located() < 0.01
    arms = ["l_forearm", "r_forearm"]
    assert run.collisions == [*arms, "r_lower_leg", *reversed(arms)]


def test_the_priors_cover_a_flawed_robot_and_nothing_touches_it(shared_data):
    run = Replayed(shared_data / "flawed" / "reach")
    within, ratio = run.coverage()
    assert within >= 0.85
    assert 0.5 <= ratio <= 2.5
    assert run.falsely_located() < 0.01
    assert run.collisions == []


@pytest.mark.parametrize(
    ("name", "settings", "seconds"),
    [
        ("reference/shake/recording", {}, 8),
        ("real/leg-drop", {"model": "iCubLisboa01", "fixed_frame": "root_link"}, 14),
    ],
)
def test_fast_motion_and_a_real_leg_s_cables_are_no_collision(
    shared_data, name, settings, seconds
):
    estimator = Estimator(load_settings(overrides=settings))
    detector = CollisionDetector(estimator)
    samples = Timeline(shared_data / name, estimator).samples(0, seconds)
    assert not any(detector.step(estimator.step(sample)) for sample in samples)
    assert estimator.latest.ready
