"""Where YARP's bindings cannot be imported, `run` says how to get them and `demo` works
all the same.
"""

import json
import subprocess
import sys

import pytest

from wbd_node.transport import yarp_problem

WITHOUT_YARP = (
    "import sys; sys.modules['yarp'] = None; from wbd_node.__main__ import main; main()"
)


def without_yarp(*arguments):
    return subprocess.run(
        [sys.executable, "-c", WITHOUT_YARP, *map(str, arguments)],
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("command", [["run"], ["sim"], ["check", "--live"]])
def test_live_commands_say_how_to_get_yarp(command):
    done = without_yarp(*command)
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "Python 3.10" in done.stderr
    assert "conda install -c conda-forge yarp" in done.stderr


def test_the_demo_runs_in_one_process_and_says_so(tmp_path):
    done = without_yarp("demo", "--seconds", 8, "--out", tmp_path)
    assert done.returncode == 0
    assert "in one process" in done.stdout
    assert (
        json.loads((tmp_path / "summary.json").read_text())["score"]["torque_rms_nm"]
        < 0.025
    )


@pytest.mark.skipif(
    yarp_problem() is not None,
    reason="YARP is not installed, so tests/live is left out too",
)
def test_the_bindings_are_the_middleware_s():
    from wbd_node.transport.bindings import yarp

    assert yarp.Bottle("1 2.0 three").size() == 3
