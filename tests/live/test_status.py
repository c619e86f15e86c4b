"""`wbd-node status`, on a real node."""

import signal

from tests.live.lab import PROGRAM, wait_until


def test_status_follows_a_node_from_before_its_start_to_after_its_end(lab, cli):
    assert "no node is running as /wholeBodyDynamics" in cli("status", status=1)
    watcher = lab.spawn(*PROGRAM, "status", "--watch", log="watch.log")
    watched = lab.folder / "watch.log"
    wait_until(lambda: "no node is running" in watched.read_text())

    lab.begin()
    printed = cli("status")
    assert printed.startswith("/wholeBodyDynamics is running\n")
    places = [printed.index(f"\n{title}") for title in ("Parts", "Inputs", "Timing")]
    assert places == sorted(places)
    wait_until(lambda: lab.run(0.05) and "Dynamics is running" in watched.read_text())

    lab.fault("l_arm_ft zeros")
    wait_until(lambda: lab.run(0.1) and lab.status()["state"] == ["degraded"])
    assert "is degraded: l_arm_ft" in cli("status", status=1)
    lab.run(0.2)
    printed = " ".join(cli("status", status=1).split())
    assert " s now: l_arm_ft has failed" in printed
    assert "Meanwhile the limb's torques come from the model alone" in printed
    lab.fault("clear")
    wait_until(lambda: lab.run(0.1) and lab.status()["state"] == ["running"])
    printed = " ".join(cli("status").split())
    assert " s ago: l_arm_ft has failed" in printed
    assert "Out of use" not in printed

    lab.node.kill()
    lab.node.wait()
    assert "does not answer" in cli("status", status=1)
    wait_until(lambda: "does not answer" in watched.read_text())
    watcher.send_signal(signal.SIGINT)
    assert watcher.wait(30) == 1


def test_a_slip_of_unit_is_in_the_log_once_and_in_status(lab, cli):
    lab.begin("--set", "health.stale_after=40")
    assert lab.log.count("probable slip: health.stale_after") == 1
    assert "probable slip: health.stale_after" in cli("status")
