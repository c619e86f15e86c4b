"""Out-of-phase recordings from another engine; skipped where they are not at hand."""

import json
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("name", "max_torque_error", "max_phantom_force"),
    [("reach", 0.026, 1.2), ("shake", 0.085, 3.5)],
)
def test_one_default_serves_slow_and_fast_motion(
    shared_data, cli, tmp_path, name, max_torque_error, max_phantom_force
):
    truth = shared_data / "reference" / name
    cli("replay", truth / "recording", "--out", tmp_path)
    scorer = shared_data.parent / "score.py"
    score = json.loads(
        subprocess.check_output([sys.executable, scorer, truth, tmp_path])
    )
    assert score["torque_rms_nm"] <= max_torque_error
    assert score["worst_limb_phantom_n"][1] <= max_phantom_force
