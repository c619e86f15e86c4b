import gc
import os
import signal
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("YARP_ROBOT_NAME", None)

import numpy as np
import pytest
from hypothesis import settings

from tests.faults import SENSORS
from wbd_node.cli.app import run_command_line
from wbd_node.files import write_yaml

# Runs keep every tick and estimate, and looking through them for cycles of references
# every 700 allocations took a tenth of the time.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=150, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def state_folder(tmp_path_factory):
    """A node writes the records of its stops there, and not among the user's."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(autouse=True, scope="session")
def ordinary_signals():
    """Under nohup or in a script's background, child processes would ignore these.

    A handler that does nothing is as good for us, and is not inherited.
    """
    for number in (signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command in this process, checks its exit status, and returns all that it
    printed.
    """

    # What is printed must not depend on the speed of the computer.
    monkeypatch.setattr("wbd_node.cli.progress.FIRST_LINE_AFTER", 1e6)

    def run(*arguments, status=0):
        capsys.readouterr()
        actual = run_command_line([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert actual == status, printed
        return printed

    return run


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings. Without it, the test is skipped."""
    folder = Path(
        os.environ.get("WBD_DATA", Path(__file__).parents[2] / "shared" / "data")
    )
    if not folder.is_dir():
        pytest.skip(f"the public recordings are not at {folder}; set WBD_DATA")
    return folder


@pytest.fixture(scope="session")
def calibrated(tmp_path_factory):
    """The settings that declare the simulator's exact sensors calibrated."""
    path = tmp_path_factory.mktemp("calibrated") / "exact.calibration.yaml"
    sensors = {name: {"matrix": np.eye(6).tolist()} for name in SENSORS}
    write_yaml(path, {"format": 1, "sensors": sensors}, "Exact sensors")
    return {"calibration": path}
