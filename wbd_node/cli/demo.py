"""`wbd-node demo`: run a scenario, show the estimates beside the truth, and
score them.
"""

import math
import tempfile
from contextlib import ExitStack
from pathlib import Path

from rich.live import Live

from wbd_node.cli import shutdown
from wbd_node.cli.demo_display import Display
from wbd_node.cli.demo_runs import DemoRun, InOneProcess
from wbd_node.cli.options import Shared, warn_of_slips
from wbd_node.cli.summary import show_summary
from wbd_node.cli.terminal import console, say, table
from wbd_node.errors import InputError, WbdError
from wbd_node.recording.block import BLOCK_CYCLES, Block
from wbd_node.recording.report import write_report
from wbd_node.recording.results import (
    RESULT_FILES,
    Results,
    result_files,
    write_summary,
)
from wbd_node.settings import Settings
from wbd_node.sim.messages import Generation
from wbd_node.sim.scenarios import Scenario, find_scenario
from wbd_node.sim.scoring import Scorer
from wbd_node.sim.skin_experiment import calibrate_simulated_skin, score_skin_modes
from wbd_node.transport import yarp_problem


def run_demo(
    shared: Shared,
    name: str,
    seconds: float | None,
    out: Path | None,
    ports: Generation,
    with_view: bool,
) -> None:
    """Play the scenario `name`, print its score, and write the results to `out`."""
    scenario = find_scenario(name)
    duration = seconds or (None if with_view else scenario.seconds)
    with ExitStack() as stack:
        temporary = tempfile.TemporaryDirectory(prefix="wbd-node-")
        scratch = Path(stack.enter_context(temporary))
        settings = _settings_for(shared, name, scenario, scratch)
        run: DemoRun
        if _can_use_ports(name, scenario, with_view):
            from wbd_node.cli.demo_network import OverYarp

            run = stack.enter_context(
                OverYarp.started(name, settings, duration, ports, scratch, with_view)
            )
        else:
            run = InOneProcess(scenario, settings, duration, ports)
        with result_files(out or scratch, run.robot) as results:
            score, origin = _play(run, results)

        was_interrupted = shutdown.requested.is_set()
        if was_interrupted and not score:
            return
        if "torque_rms_nm" not in score:
            raise WbdError("the node gave no torques to score")
        if name == "skin-weights" and not was_interrupted:
            score |= score_skin_modes(scenario, settings, duration)
        summary = results.summary(origin, *run.faults_and_notes()) | {"score": score}
        if out is not None:
            write_summary(out, summary)
            title = f"Demo: {name} (simulated)"
            write_report(out / "report.html", title, results, summary)
    show_summary(summary)
    console.print(table(("Score (simulated)", ""), score.items(), decimals=4))
    if out is not None:
        say(f"Wrote {out}: {', '.join(RESULT_FILES)}")


def _settings_for(
    shared: Shared, name: str, scenario: Scenario, scratch: Path
) -> Settings:
    """The user's settings, over what the scenario needs."""
    # The simulator's sensors never drop out, so a late message only means that this
    # computer is busy.
    needs = scenario.settings | {"health.stale_after": 1.0}
    settings = shared.settings(defaults=needs)
    warn_of_slips(settings)
    say(f"Scenario {name}: the simulated robot is {scenario.description}.", "bold")
    if not scenario.taxels:
        return settings
    say("Calibrating the simulated skin in a vacuum bag first.")
    skin = calibrate_simulated_skin(settings.model, scratch)
    return shared.settings(defaults=needs | skin)


def _can_use_ports(name: str, scenario: Scenario, with_view: bool) -> bool:
    """Whether the run can go over YARP. If not, say why."""
    problem = yarp_problem()
    if with_view and problem:
        raise WbdError(problem)
    if with_view and scenario.is_torque_controlled:
        raise InputError(f"--view needs ports, and {name} runs in one process")
    if scenario.is_torque_controlled:
        say("Simulator, estimator and controller run in one process, in lock-step.")
        return False
    if problem is not None:
        say(f"Running the same scenario in one process, with no ports: {problem}")
    return problem is None


def _play(run: DemoRun, results: Results) -> tuple[dict[str, float], float]:
    """Follow a run to its end. Returns its score, and its first estimate's time, s."""
    scorer = Scorer()
    origin = math.nan
    unwritten = []
    with Live(console=console, auto_refresh=False, transient=True) as live:
        display = Display(live)
        for truth, snapshots in run.cycles(shutdown.requested):
            for snapshot in snapshots:
                if math.isnan(origin):
                    origin = snapshot.time
                unwritten.append(snapshot)
                if len(unwritten) == BLOCK_CYCLES:
                    results.add(Block.of_snapshots(unwritten))
                    unwritten = []
            scorer.add(truth, run.newest)
            if run.newest is not None and truth.script_time > 0:
                display.show(truth, run.newest)
    if unwritten:
        results.add(Block.of_snapshots(unwritten))
    return scorer.score() | run.extra_score(), origin
