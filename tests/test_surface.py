"""What programs and stored files rely on.

A change that fails here breaks somebody: add, never rename or remove.
"""

import inspect
import json
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
import typer

import wbd_node
from tests.desk import Desk
from tests.released import keys_of
from tests.simulation import write_recording
from wbd_node.backups import LEDGER, protected
from wbd_node.cli.app import app
from wbd_node.compat.dialect_outputs import dialect_outputs
from wbd_node.messages.outputs import (
    COLLISIONS_PORT,
    common_outputs,
    controller_outputs,
)
from wbd_node.recording.results import RESULT_FILES
from wbd_node.sensing.correction import read_calibration
from wbd_node.sim.scenarios import SCENARIOS
from wbd_node.skin.gains import read_gains

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests/stored"


ESTIMATOR_NAMES = (
    "step configure settings joint_names sensor_names source_names contacts offsets "
    "journal"
)
ESTIMATE_NAMES = (
    "time stamp ready torques torque_sd quality joint_names joint_positions "
    "joint_velocities joint_accelerations contacts subgraphs stability global_cop ft "
    "predicted_ft gravity pose wrench_on gravity_torques centre_of_mass stance"
)
# Where a command's name ends in its line of the help.
END_OF_NAME = re.compile(r":| <| \[| \w+\|")


@cache
def surface():
    desk = Desk()
    desk.robot.inject("imu", "silent")
    desk.wait(0.2)
    estimator = desk.estimator
    estimate = estimator.latest
    commands = typer.main.get_command(app).commands
    signatures = ("Sample", "SkinEvent", "Hypothesis", "load_settings", "Collision")
    return {
        "library": wbd_node.__all__,
        "Estimator": [n for n in ESTIMATOR_NAMES.split() if hasattr(estimator, n)],
        "Estimate": [n for n in ESTIMATE_NAMES.split() if hasattr(estimate, n)],
        "Estimator.contacts": dir(estimator.contacts),
        "Estimator.offsets": dir(estimator.offsets),
        "Estimator.journal": dir(estimator.journal),
        "Fault": dir(estimator.journal.faults[0]),
        "contact": dir(estimate.contacts[0]),
        "CollisionDetector": dir(wbd_node.CollisionDetector),
        **{
            name: list(inspect.signature(getattr(wbd_node, name)).parameters)
            for name in signatures
        },
        "commands": [
            f"{name} {option}"
            for name, command in commands.items()
            for parameter in command.params
            for option in parameter.opts
        ],
        "settings": list(keys_of(wbd_node.Settings())),
        "ports": [
            *controller_outputs(estimator.robot),
            *common_outputs(estimator),
            *dialect_outputs(estimator),
            COLLISIONS_PORT,
        ],
        "rpc": [END_OF_NAME.split(line)[0] for line in desk("help")[1][1:]],
        "files": RESULT_FILES,
        "scenarios": list(SCENARIOS),
        "presets": [path.stem for path in (ROOT / "config").glob("*.yaml")],
    }


def test_the_released_surface_is_still_there():
    now = surface()
    released = json.loads((STORED / "surface.json").read_text())
    for group, names in released.items():
        assert set(names) - set(now[group]) == set(), group
    assert all(hasattr(wbd_node, name) for name in now["library"])


def test_every_public_name_is_in_the_stored_surface():
    now = surface()
    released = json.loads((STORED / "surface.json").read_text())
    for group in ("library", "commands", "settings", "ports", "rpc", "files"):
        assert set(now[group]) - set(released[group]) == set(), group


def test_the_docs_name_every_rpc_command_and_every_command():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    manual = "".join(page.read_text() for page in pages)
    now = surface()
    plain = [name for name in now["rpc"] if "FilterCutoffInHz" not in name]
    assert [name for name in plain if f"`{name}" not in manual] == []
    commands = {entry.split()[0] for entry in now["commands"]}
    assert [name for name in commands if f"wbd-node {name}" not in manual] == []


def test_a_stored_ledger_of_format_1_still_tells_a_command_its_own_file(tmp_path):
    shutil.copy(STORED / "ledger-1.json", tmp_path / LEDGER)
    (tmp_path / "torques.csv").write_text("time\n")
    with protected("replay", tmp_path, ["torques.csv"], pytest.fail):
        (tmp_path / "torques.csv").write_text("other\n")
    assert not list(tmp_path.glob("*.bak"))


def test_stored_settings_and_calibrations_of_format_1_still_open():
    estimator = wbd_node.Estimator(wbd_node.load_settings(STORED / "settings-1.yaml"))
    assert (
        estimator.settings.filters.ft_hz,
        estimator.settings.contacts.hypotheses[0].point,
    ) == (20, (0, 0, 0.05))
    leg = read_calibration(STORED / "calibration-1.yaml", estimator.robot)[
        estimator.sensor_names.index("l_leg_ft")
    ]
    assert (
        leg.matrix[0][1],
        leg.offset[2],
        leg.temperature_gain[2],
        leg.reference_temperature,
    ) == (
        0.02,
        -120.5,
        0.8,
        31,
    )
    assert read_gains(STORED / "skin-1.yaml")["left_hand"].linear[96] == 250


def test_a_summary_has_all_that_format_1_had(cli, tmp_path):
    cli(
        "replay",
        write_recording(
            tmp_path,
            "still",
            3,
            lambda time, m: 2 < time < 2.2 and m.pop("/icub/inertial"),
        ),
        "--out",
        tmp_path,
    )

    def shape(value):
        if isinstance(value, dict):
            return {key: shape(item) for key, item in value.items()}
        return (
            [shape(item) for item in value[:1]]
            if isinstance(value, list)
            else type(value)
        )

    now, stored = (
        shape(json.loads(path.read_text()))
        for path in (tmp_path / "summary.json", STORED / "summary-1.json")
    )
    assert {key: now[key] for key in stored} == stored


def test_the_library_example_runs():
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples/library.py"], text=True
    )
    assert "l_hand (assumed): 5.0 N" in printed
    assert "r_hand (assumed): 0.0 N" in printed


def test_the_estimator_loads_neither_yarp_nor_anything_heavy():
    script = "import sys, wbd_node; wbd_node.Estimator(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "idyntree" in loaded
    assert not {
        "yarp",
        "mujoco",
        "matplotlib",
        "viser",
        "typer",
    } & set(loaded)


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["replay", "--help"]])
def test_help_and_version(cli, arguments):
    assert "wbd-node" in cli(*arguments)
