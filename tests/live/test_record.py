"""`record`, on a simulated robot's real ports."""

import signal

import numpy as np
import pytest

from tests.live.lab import PROGRAM, wait_until
from wbd_node import Estimator
from wbd_node.model import icub
from wbd_node.recording.dumper import find_logs
from wbd_node.recording.timeline import Timeline


def start_recording(lab, generation, *options):
    lab.start_robot("swing", generation)
    command = (*PROGRAM, "record", "--out", "recording", *options)
    return lab.spawn(*command, log="record.log", YARP_CLOCK="/clock")


@pytest.mark.parametrize("generation", ["current", "legacy"])
def test_ctrl_c_leaves_a_whole_recording_with_the_robot_s_names(lab, generation):
    process = start_recording(lab, generation)
    folder = lab.folder / "recording"
    ports = len(lab.robot.tick().messages.keys() | lab.robot.tick().messages.keys())
    wait_until(lambda: lab.run(0.1) and len(list(folder.rglob("data.log"))) == ports)
    lab.skip_the_still_seconds()
    lab.run(1.5)
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0
    assert "Move further" in (lab.folder / "record.log").read_text()

    logs, empty = find_logs(folder)
    assert not empty
    assert all(log.path.read_text().endswith("\n") for (log,) in logs.values())
    layout = "stateExt:o" if generation == "current" else "state:o"
    assert logs[f"/icub/torso/{layout}"][0].names() == icub.PARTS["torso"]
    estimator = Estimator()
    *_, last = Timeline(folder, estimator, with_temperatures=True).samples()
    assert np.isfinite(last.stamps).all()
    assert np.isfinite(last.temperatures).all() == (generation == "current")
    true = lab.robot.body.positions[list(map(lab.joint, estimator.joint_names))]
    np.testing.assert_allclose(last.joint_positions, true, atol=0.3)


def test_it_ends_by_itself_after_the_given_seconds(lab):
    process = start_recording(lab, "legacy", "--seconds", 1)
    wait_until(lambda: lab.run(0.1) and process.poll() is not None)
    assert process.returncode == 0
    assert "Wrote recording" in (lab.folder / "record.log").read_text()
