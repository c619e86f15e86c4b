"""The first release's examples and presets, as a lab may have copied them, still work.

The examples that need YARP run in `tests/live/test_release.py`.
"""

import ast
import runpy
from pathlib import Path

import pytest
import yaml

from tests.released import RELEASE
from tests.simulation import Run, rms, ticks
from wbd_node import load_settings

ROOT = Path(__file__).parents[1]
PRESETS = ("default", "gazebo", "legacy", "standing")


def leaves(content, prefix=""):
    """Each value by its dotted key."""
    found = {}
    for key, value in content.items():
        if isinstance(value, dict) and value:
            found |= leaves(value, f"{prefix}{key}.")
        else:
            found[prefix + key] = value
    return found


def assert_has_released_values(settings, preset):
    released = yaml.safe_load((RELEASE / f"config/{preset}.yaml").read_text())
    now = leaves(settings.model_dump(mode="json"))
    assert {key: now[key] for key in leaves(released)} == leaves(released)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_copy_of_a_released_preset_keeps_every_value(preset):
    settings = load_settings(RELEASE / f"config/{preset}.yaml")
    assert_has_released_values(settings, preset)


@pytest.mark.parametrize("preset", ["gazebo", "legacy", "standing"])
def test_a_released_preset_s_name_still_sets_what_it_did(preset):
    assert_has_released_values(load_settings(preset), preset)


def test_the_legacy_preset_keeps_the_released_derivative_filters():
    released = load_settings(
        RELEASE / "config/default.yaml", RELEASE / "config/legacy.yaml"
    )
    assert load_settings("legacy").filters == released.filters


@pytest.mark.parametrize("preset", ["default", "legacy"])
def test_a_copy_of_a_released_preset_gives_the_true_torques(preset):
    run = Run(RELEASE / f"config/{preset}.yaml").feed(ticks("still", 2.0))
    assert rms(run.errors(1.5)) < 0.03
    assert run.faults == []


def test_the_released_library_example_finds_its_push(capsys):
    runpy.run_path(str(RELEASE / "examples/library.py.txt"))
    printed = capsys.readouterr().out
    assert "l_hand (assumed): 5.0 N" in printed
    assert "r_hand (assumed): 0.0 N" in printed


def test_the_torque_loop_that_the_live_tests_run_is_the_released_program():
    """It is too slow to run twice. If the example must change, run both versions."""

    def statements(path):
        after_docstring = ast.parse(path.read_text()).body[1:]
        return [ast.unparse(statement) for statement in after_docstring]

    released = statements(RELEASE / "examples/torque_loop.py.txt")
    assert statements(ROOT / "examples/torque_loop.py") == released
