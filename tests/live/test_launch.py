"""yarpmanager's applications, the Docker image's commands, the systemd unit, and the
demo.
"""

import configparser
import json
import os
import shlex
import signal
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.live.lab import NODE, PROGRAM, wait_until
from tests.live.yarpmanager import working_console
from tests.simulation import rms
from wbd_node import Estimator
from wbd_node.messages.assembler import Assembler
from wbd_node.model import icub
from wbd_node.transport import network
from wbd_node.transport.bindings import yarp_program
from wbd_node.transport.private_network import child_process, reserved_socket
from wbd_node.wire.bottle import fields

ROOT = Path(__file__).parents[2]
APPLICATIONS = ROOT / "launch/applications"


def search_path():
    folders = (Path(yarp_program("yarpdatadumper")).parent, Path(sys.executable).parent)
    return os.pathsep.join([*map(str, folders), os.environ["PATH"]])


def test_yarpmanager_runs_the_simulator_and_what_it_records_replays_to_the_live_numbers(
    lab, cli
):
    console, environment = working_console(lab.folder)

    def manager(application):
        command = [console, "--application", str(APPLICATIONS / f"{application}.xml")]
        options = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
            "cwd": lab.folder,
        }
        process = lab.enter_context(
            child_process(
                command,
                env=os.environ | environment | {"PATH": search_path()},
                **options,
            )
        )
        lab.callback(finish, process)
        process.stdin.write(b"run\n")
        process.stdin.flush()
        return process

    def finish(process):
        if process.poll() is None:
            process.communicate(b"stop\nexit\n", timeout=90)

    simulation = manager("wbd-node-simulator")
    live = lab.reader(f"{NODE}/torques:o")
    truths = lab.reader("/icub/sim/truth:o")
    wait_until(lambda: live.messages)
    names = fields(lab.ask("joints"))["joints"]
    recorder = manager("wbd-node-record")
    skin_log = lab.folder / "recording/skinManager/skin_events_o/data.log"
    wait_until(
        lambda: (
            skin_log.exists() and network.is_alive("/dump/skinManager/skin_events_o")
        )
    )
    recording_from = truths.messages[-1][0]
    wait_until(lambda: truths.messages[-1][0] > recording_from + 5)
    offsets = fields(fields(lab.ask("offsets show"))["offsets"])
    finish(recorder), finish(simulation)
    assert not any(
        map(network.is_alive, network.names_under(NODE) | network.names_under("/icub"))
    )

    lab.truths = {
        round(stamp, 2): type("Truth", (), json.loads(items[0]))
        for stamp, items in truths.messages
    }
    streamed = live.between(recording_from + 1, recording_from + 4)
    assert (
        lab.torque_error(
            {time: items for time, items in streamed.items() if time in lab.truths},
            names,
        )
        < 0.04
    )
    (lab.folder / "live.yaml").write_text(
        yaml.safe_dump(
            {"sensors": {name: {"offset": row} for name, row in offsets.items()}}
        )
    )
    cli(
        "replay",
        lab.folder / "recording",
        "--calibration",
        lab.folder / "live.yaml",
        # On a busy computer the dumpers write late, which is no fault of a sensor.
        "--set",
        "health.stale_after=1",
        "--out",
        lab.folder / "out",
    )
    replayed = {
        round(row[0], 2): row[1:]
        for row in np.genfromtxt(
            lab.folder / "out/torques.csv", delimiter=",", skip_header=1
        )
    }
    differences = [
        rms(replayed[time] - items)
        for time, items in streamed.items()
        if time in replayed and np.isfinite(replayed[time]).all()
    ]
    # the estimate's own noise is 0.02
    assert len(differences) > 100
    assert np.median(differences) < 0.03


def test_the_recorders_cover_every_input_and_all_is_installed_where_yarpmanager_looks():
    choices = Assembler(Estimator()).choices
    for application, index in (("wbd-node-record", 0), ("wbd-node-record-legacy", 1)):
        words = [
            shlex.split(element.text)
            for element in ET.parse(APPLICATIONS / f"{application}.xml").iter(
                "parameters"
            )
        ]
        wanted = {options[min(index, len(options) - 1)].name for options in choices}
        assert {line[line.index("--connect") + 1] for line in words} == {
            port for port in wanted if "foot/FT" not in port
        }
    assert (APPLICATIONS / "wbd-node-record-taxels.xml").read_text().count(
        "--connect"
    ) == len(icub.SKIN_PATCHES)
    installed = Path(sys.prefix) / "share/yarp"
    assert {path.name for path in installed.glob("*/wbd-node*.xml")} == {
        path.name for path in ROOT.glob("launch/*/*.xml")
    }


@pytest.mark.parametrize("launcher", ["systemd", "wbd-node-robot", "wbd-node-gazebo"])
def test_the_launchers_start_the_node(lab, launcher):
    if launcher == "systemd":
        unit = configparser.ConfigParser()
        unit.read(ROOT / "launch/wbd-node.service")
        words = [
            word if not word.endswith(".yaml") else "default"
            for word in shlex.split(unit["Service"]["ExecStart"])[1:]
        ]
    else:
        words = shlex.split(
            ET.parse(APPLICATIONS / f"{launcher}.xml").findtext("module/parameters")
        )
    lab.start_node(*words[1:])
    assert words[0] == "run"
    assert lab.status()["state"] == ["waiting"]


def test_the_compose_file_s_commands_make_a_working_system(lab):
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    number = lab.enter_context(reserved_socket())
    environment = {
        "PATH": search_path(),
        "YARP_SERVER_PORT": str(number),
        "TMPDIR": str(lab.folder),
    }
    for name, service in services.items():
        lab.spawn(
            "sh",
            ROOT / "docker/entrypoint.sh",
            *service["command"],
            log=name,
            **environment,
        )
    log = lab.folder / "node"
    wait_until(lambda: "F/T offsets of" in log.read_text())
    assert (
        f"connected {NODE}/torso/Torques:o to /icub/joint_vsens/torso:i"
        in log.read_text()
    )


def children_of(process):
    return [
        int(pid)
        for path in Path(f"/proc/{process.pid}/task").glob("*/children")
        for pid in path.read_text().split()
    ]


def test_the_demo_scores_itself_and_leaves_no_process_behind(lab):
    demo = lab.spawn(*PROGRAM, "demo", "--seconds", "9", "--out", "out", log="demo.log")
    children = wait_until(lambda: len(children_of(demo)) == 3 and children_of(demo))
    assert demo.wait(120) == 0
    printed = (lab.folder / "demo.log").read_text()
    summary = json.loads((lab.folder / "out/summary.json").read_text())
    assert f"rpc {NODE}/rpc" in printed
    assert summary["score"]["worst_contact_error_n"] < 2
    assert summary["score"]["torque_rms_nm"] < 0.05
    touched = {
        line.split(",")[1]
        for line in (lab.folder / "out/contacts.csv").read_text().splitlines()
        if line.endswith("skin")
    }
    assert touched == {"l_upper_arm", "l_forearm", "r_lower_leg"}
    assert not any(Path(f"/proc/{pid}").exists() for pid in children)


def test_an_interrupted_demo_leaves_no_process_behind(lab):
    demo = lab.spawn(*PROGRAM, "demo", log="demo.log")
    children = wait_until(lambda: len(children_of(demo)) == 3 and children_of(demo))
    demo.send_signal(signal.SIGINT)
    assert demo.wait(60) == 0
    assert not any(Path(f"/proc/{pid}").exists() for pid in children)


def test_two_private_networks_never_get_one_socket_before_their_servers_start():
    with reserved_socket() as first, reserved_socket() as second:
        assert abs(first - second) >= 1000
