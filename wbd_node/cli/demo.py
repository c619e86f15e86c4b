"""`wbd-node demo`: run a scenario, show the estimates beside the truth, and
score them.
"""

import math
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from rich.console import Group
from rich.live import Live

from wbd_node.cli import shutdown
from wbd_node.cli.demo_runs import DemoRun, InOneProcess
from wbd_node.cli.offline import show_summary
from wbd_node.cli.options import Shared
from wbd_node.cli.terminal import console, say, table
from wbd_node.errors import InputError, WbdError
from wbd_node.recording.report import write_report
from wbd_node.recording.results import RESULT_FILES, result_files, write_summary
from wbd_node.sim.messages import Generation
from wbd_node.sim.robot import Truth
from wbd_node.sim.scenarios import find_scenario
from wbd_node.sim.scoring import Scorer, net_forces
from wbd_node.sim.skin_experiment import calibrate_simulated_skin, score_skin_modes
from wbd_node.transport import yarp_problem
from wbd_node.wire.snapshot import Snapshot

SHOWN_JOINTS = (
    "torso_pitch",
    "l_shoulder_pitch",
    "l_elbow",
    "l_wrist_prosup",
    "r_elbow",
    "r_hip_pitch",
    "r_knee",
)
SHOWN_FORCE = 3.0  # N; smaller forces at assumed contacts are noise


def run_demo(
    shared: Shared,
    name: str,
    seconds: float | None,
    out: Path | None,
    ports: Generation,
    with_view: bool,
) -> None:
    scenario = find_scenario(name)
    with ExitStack() as stack:
        scratch = Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="wbd-node-"))
        )
        # The simulator's sensors never drop out, so a late message only means that this
        # computer is busy.
        needs = scenario.settings | {"health.stale_after": 1.0}
        settings = shared.settings(defaults=needs)
        say(f"Scenario {name}: the simulated robot is {scenario.description}.", "bold")
        if scenario.taxels:
            say("Calibrating the simulated skin in a vacuum bag first.")
            settings = shared.settings(
                defaults=needs | calibrate_simulated_skin(settings.model, scratch)
            )
        duration = seconds or (None if with_view else scenario.seconds)

        run: DemoRun
        problem = yarp_problem()
        if with_view and (problem or scenario.is_torque_controlled):
            raise (
                WbdError(problem)
                if problem
                else InputError(f"--view needs ports, and {name} runs in one process")
            )
        if scenario.is_torque_controlled:
            say("Simulator, estimator and controller run in one process, in lock-step.")
            run = InOneProcess(scenario, settings, duration, ports)
        elif problem is not None:
            say(f"Running the same scenario in one process, with no ports: {problem}")
            run = InOneProcess(scenario, settings, duration, ports)
        else:
            from wbd_node.cli.demo_network import OverYarp

            run = stack.enter_context(
                OverYarp.started(name, settings, duration, ports, scratch, with_view)
            )

        folder, scorer, origin = out or scratch, Scorer(), math.nan
        with (
            result_files(folder, run.robot) as results,
            Live(console=console, auto_refresh=False, transient=True) as live,
        ):
            shown_at = -math.inf
            for truth, snapshots in run.cycles(shutdown.requested):
                for snapshot in snapshots:
                    origin = snapshot.time if math.isnan(origin) else origin
                    results.add(snapshot)
                newest = run.newest
                scorer.add(truth, newest)
                now, every = (
                    (time.monotonic(), 0.2)
                    if console.is_terminal
                    else (truth.time, 2.0)
                )
                if (
                    newest is not None
                    and now - shown_at >= every
                    and truth.script_time > 0
                ):
                    shown_at = now
                    _show(live, truth, newest)
        score = scorer.score() | run.extra_score()
        if shutdown.requested.is_set() and not score:
            return
        if "torque_rms_nm" not in score:
            raise WbdError("the node gave no torques to score")
        if name == "skin-weights" and not shutdown.requested.is_set():
            score |= score_skin_modes(scenario, settings, duration)
        summary = results.summary(origin, *run.faults_and_notes()) | {"score": score}
        if out is not None:
            write_summary(out, summary)
            write_report(
                out / "report.html",
                f"Demo: {name} (simulated)",
                results,
                summary,
                origin,
            )
    show_summary(summary)
    console.print(table(("Score (simulated)", ""), score.items(), decimals=4))
    if out is not None:
        say(f"Wrote {out}: {', '.join(RESULT_FILES)}")


def _show(live: Live, truth: Truth, snapshot: Snapshot) -> None:
    torques = dict(zip(snapshot.joint_names, snapshot.torques, strict=True))
    joints = [
        (name, torques[name], truth.torques[name])
        for name in SHOWN_JOINTS
        if name in torques
    ]
    sources = {link: source for link, _, _, _, source in snapshot.contacts}
    estimated = {
        link: math.hypot(*force) for link, force in net_forces(snapshot).items()
    }
    contacts = [
        (
            link,
            sources.get(link, "missed"),
            estimated.get(link, 0.0),
            math.hypot(*truth.wrenches.get(link, [0.0])[:3]),
        )
        for link in sorted(
            {
                *truth.wrenches,
                *(link for link, force in estimated.items() if force > SHOWN_FORCE),
            }
        )
    ]
    if console.is_terminal:
        heading = f"t = {truth.script_time:.1f} s"
        tables = (
            table(("Joint", "Estimate (Nm)", "Truth"), joints, heading),
            table(("Contact", "From", "Estimate (N)", "Truth"), contacts, decimals=1),
        )
        live.update(Group(*tables), refresh=True)
    else:
        parts = [
            f"{name} {ours:.2f} Nm ({true:.2f})" for name, ours, true in joints[2::4]
        ]
        parts += [
            f"{link} [{source}] {ours:.1f} N ({true:.1f})"
            for link, source, ours, true in contacts
        ]
        say(f"t={truth.script_time:4.1f} s, estimate (truth): {'; '.join(parts)}")
