"""Help, completion, progress, Ctrl-C, and the text of `status`."""

import signal
import subprocess
import sys

import pytest
from rich.console import Console

from tests.simulation import write_recording
from wbd_node.cli import progress
from wbd_node.cli.status_text import render

STATUS = {
    "state": ["degraded"],
    "reason": ["l_arm_ft: frozen"],
    "inputs": [["head", "ok", "none", 2.0], ["l_arm_ft", "failed", "frozen", 2400.0]],
    "parts": [
        ["head", "fed", "", ""],
        ["torso", "silent", "[red]l_arm_ft\x1b[2J is frozen", "lower the load"],
        ["left_arm", "silent", "[red]l_arm_ft\x1b[2J is frozen", "lower the load"],
    ],
    "calibration": [["state", "done"], ["supports", "root_link"]],
    "timing": [["cycles", 500], ["overruns", 1], ["rate_hz", 99.9]],
}


def shown(status):
    console = Console(width=80)
    with console.capture() as capture:
        console.print(render("/node", status))
    return capture.get()


def test_status_puts_the_state_first_and_says_each_remedy_once():
    text = shown(STATUS)
    assert text.startswith("/node is degraded: l_arm_ft: frozen\n")
    marks = ("silent", "-> lower the load", "2.4 s old", "root_link", "99.9 Hz")
    places = [text.index(mark) for mark in marks]
    assert places == sorted(places)
    assert text.count("lower the load") == 1
    assert "[red]l_arm_ft\\x1b[2J" in text


def test_status_names_a_controller_only_if_that_is_connected():
    fed = {"parts": [["torso", "fed", "", ""]], "streaming": ["torso"]}
    assert "controller" not in shown(STATUS | fed)
    for path, is_connected in (("socket", True), ("none", False)):
        streams = {"streams": [["/icub/joint_vsens/torso:i", path, 3]]}
        assert ("controller" in shown(STATUS | fed | streams)) == is_connected


def test_a_status_with_only_a_state_is_shown():
    assert shown({"state": ["waiting"]}).startswith("/node is waiting\n")


def test_short_help(cli):
    assert "--fresh-start" in cli("replay", "-h")


@pytest.mark.parametrize(
    ("typed", "offered"), [("sta", "status"), ("replay x --fr", "--fresh-start")]
)
def test_completion(cli, monkeypatch, typed, offered):
    monkeypatch.setenv("_WBD_NODE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"wbd-node {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert offered in cli().split()


def test_a_log_gets_progress_only_after_a_while_and_then_rarely(capsys, monkeypatch):
    for patience, expected in ((1e6, ""), (0.0, "Working ... 25%\n")):
        monkeypatch.setattr(progress, "FIRST_LINE_AFTER", patience)
        monkeypatch.setattr(progress, "LINE_PERIOD", 1e6)
        with progress.progress("Working", is_animated=False) as meter:
            meter(0.25)
            meter(0.5)
        assert capsys.readouterr() == ("", expected)


def test_ctrl_c_within_a_library_s_import_ends_quietly(tmp_path):
    """NumPy and others turn an exception in their import into one of their own."""
    (tmp_path / "fragile.py").write_text(
        "import signal\n"
        "try:\n"
        "    signal.raise_signal(signal.SIGINT)\n"
        "except BaseException:\n"
        "    raise ImportError('broken installation')\n"
    )
    script = (
        "import signal, sys, time, types\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "app = sys.modules['wbd_node.cli.app'] = types.ModuleType('app')\n"
        "app.run_command_line = lambda _: (__import__('fragile'), time.sleep(60))\n"
        f"sys.path.append({str(tmp_path)!r})\n"
        "from wbd_node.__main__ import main\n"
        "main()\n"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (ended.returncode, ended.stderr) == (130, b"")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_replay_that_is_ended_leaves_nothing_half_written(tmp_path, number):
    recording = write_recording(tmp_path, "still", 1)
    # The signal comes at a known moment: when all the tables are open.
    script = (
        "import signal\n"
        "from wbd_node.__main__ import main\n"
        "from wbd_node.recording.results import Results\n"
        f"Results.add = lambda *_: signal.raise_signal({number:d})\n"
        "main()\n"
    )
    out = tmp_path / "out"
    command = [sys.executable, "-c", script, "replay", recording, "--out", out]
    ended = subprocess.run(command, capture_output=True)
    assert (ended.returncode, ended.stderr) == (128 + number, b"")
    assert list(out.iterdir()) == []
