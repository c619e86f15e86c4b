"""What programs and stored files rely on.

A change that fails here breaks somebody: add, never rename or remove.
"""

import dataclasses
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import wbd_node
from tests.node.test_commands import Desk
from tests.settings.test_settings import keys_of
from tests.simulation import write_recording
from wbd_node.cli.app import app
from wbd_node.compat.dialect_outputs import dialect_outputs
from wbd_node.sensing.correction import read_calibration
from wbd_node.skin.gains import read_gains
from wbd_node.wire.outputs import common_outputs, controller_outputs

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests/stored"


def surface():
    desk = Desk()
    estimator, estimate = desk.estimator, desk.estimator.latest
    commands = typer.main.get_command(app).commands
    estimate_names = (
        "time stamp ready torques quality joint_names joint_positions "
        "joint_velocities joint_accelerations contacts "
        "subgraphs stability global_cop ft predicted_ft gravity pose wrench_on "
        "gravity_torques centre_of_mass"
    )
    estimator_names = (
        "step configure settings joint_names sensor_names source_names contacts "
        "offsets journal"
    )
    return {
        "library": wbd_node.__all__,
        "Estimator": [
            name for name in estimator_names.split() if hasattr(estimator, name)
        ],
        "Estimate": [
            name for name in estimate_names.split() if hasattr(estimate, name)
        ],
        "contact": [field.name for field in dataclasses.fields(estimate.contacts[0])],
        **{
            name: list(inspect.signature(getattr(wbd_node, name)).parameters)
            for name in ("Sample", "SkinEvent", "Hypothesis", "load_settings")
        },
        "commands": [
            f"{name} {option}"
            for name, command in commands.items()
            for p in command.params
            for option in p.opts
        ],
        "settings": list(keys_of(wbd_node.Settings())),
        "ports": [
            *controller_outputs(estimator.robot),
            *common_outputs(estimator),
            *dialect_outputs(estimator),
        ],
        "rpc": [
            line.split(":")[0]
            .split(" <")[0]
            .split(" [")[0]
            .split(" pole")[0]
            .split(" loc")[0]
            for line in desk("help")[1][1:]
        ],
    }


def test_the_released_surface_is_still_there():
    now, released = surface(), json.loads((STORED / "surface.json").read_text())
    assert {
        group: sorted(set(names) - set(now[group])) for group, names in released.items()
    } == {group: [] for group in released}
    assert now["library"] == released["library"] and all(
        hasattr(wbd_node, name) for name in now["library"]
    )


def test_the_docs_name_every_rpc_command_and_every_command():
    manual, now = (
        "".join(
            path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
        ),
        surface(),
    )
    plain = [name for name in now["rpc"] if "FilterCutoffInHz" not in name]
    assert [name for name in plain if f"`{name}" not in manual] == []
    assert [
        name
        for name in {entry.split()[0] for entry in now["commands"]}
        if f"wbd-node {name}" not in manual
    ] == []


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
    assert "l_hand (assumed): 5.0 N" in printed and "r_hand (assumed): 0.0 N" in printed


def test_the_estimator_loads_neither_yarp_nor_anything_heavy():
    script = "import sys, wbd_node; wbd_node.Estimator(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "idyntree" in loaded and not {
        "yarp",
        "mujoco",
        "matplotlib",
        "viser",
        "typer",
    } & set(loaded)


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["replay", "--help"]])
def test_help_and_version(cli, arguments):
    assert "wbd-node" in cli(*arguments)
