"""A node whose guardian watches over joints that use its torques."""

import sys
import time
from pathlib import Path

from tests.live.lab import wait_until
from wbd_node.node.daemon import STATUS_PERIOD
from wbd_node.wire.bottle import fields

TORQUE_JOINTS = ("l_elbow", "r_knee")
COMPLIANT_JOINTS = ("r_elbow", "torso_pitch")
SAFE = ("pos", "stif")
COMPENSATED = "gravity_compensation={enabled: true, joints: [r_elbow, torso_pitch]}"
OPTIONS = ("--autoconnect", "--set", COMPENSATED, "--set", "safety.keep_stops=0")


def guardian(lab):
    return fields(lab.status()["guardian"])


def is_running(pid):
    """An orphan that nobody reaps is not."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def start_altered_node(lab, statement, *options):
    program = f"import signal, sys, wbd_node.__main__ as m; {statement}; m.main()"
    command = sys.executable, "-c", program, "run", *options
    lab.node = lab.spawn(*command, log="node.log", YARP_CLOCK="/clock")
    lab.use_node(lab.name)


def await_guardian(lab):
    """Its process id, once it is connected to every board that is fed."""

    def is_watching():
        report = guardian(lab)
        return report["state"] == ["watching"] and len(report["boards"]) == 5

    wait_until(lambda: lab.run(0.02) and is_watching())
    return guardian(lab)["pid"][0]


def close_loops(lab):
    """Returns the guardian's process id."""
    pid = await_guardian(lab)
    wait_until(lambda: lab.run(0.02) and len(lab.status()["streaming"]) == 6, pause=0)
    drives = lab.robot.drives
    for name in TORQUE_JOINTS:
        drives.set_torque_mode(lab.joint(name), True)
    for name in COMPLIANT_JOINTS:
        drives.set_compliant(lab.joint(name), True)
    wait_until(lambda: lab.run(0.05) and offset_count(lab) == 2, pause=0)
    lab.run(0.1)
    # The guardian is told the modes by the wall clock, which the simulator can outrun.
    time.sleep(STATUS_PERIOD)
    lab.run(0.02)
    assert drives.uses_feedback.sum() == 4
    return pid


def offset_count(lab):
    return sum(map(bool, lab.robot.drives.impedance_offsets))


def is_safe(lab):
    modes = set(map(lab.modes, TORQUE_JOINTS + COMPLIANT_JOINTS))
    return modes == {SAFE} and not offset_count(lab)
