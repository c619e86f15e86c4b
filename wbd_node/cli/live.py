"""The commands that keep running: run, sim and demo."""

import time
from collections.abc import Generator
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from wbd_node.cli import shutdown
from wbd_node.cli.options import Shared, with_shared
from wbd_node.cli.outputs import writing
from wbd_node.cli.terminal import log_to_terminal, say, warn
from wbd_node.cli.viewing import require_viewer
from wbd_node.errors import InputError

if TYPE_CHECKING:
    from wbd_node.sim.robot import SimulatedIcub, Tick

ScenarioName = Annotated[
    str,
    Option(
        metavar="NAME",
        help=(
            "touch, collision, still, swing, one-foot, excite, miscalibrated, flawed, "
            "flawed-standing, flawed-test, vacuum-bag, skin-weights, balance, table, "
            "walk, lowered or rough."
        ),
    ),
]
Seconds = Annotated[
    float | None, Option(min=0.1, max=86_400, help="How long the scenario runs.")
]
Ports = Annotated[
    Literal["current", "legacy", "yarp4", "gazebo"],
    Option(help="Which generation of robot software to imitate, or Gazebo."),
]


@with_shared()
def run(
    shared: Shared,
    autoconnect: Annotated[
        bool,
        Option(
            "--autoconnect", help="Feed the robot's torque controllers (joint_vsens)."
        ),
    ] = False,
) -> None:
    """Run the estimator on the robot's ports, until SIGINT, SIGTERM or `quit`."""
    settings = shared.settings({"ports.autoconnect": True} if autoconnect else {})
    from wbd_node.node import daemon

    daemon.run(settings, shutdown.requested)


@with_shared("model", "robot")
def sim(
    shared: Shared,
    scenario: ScenarioName = "touch",
    seconds: Seconds = None,
    ports: Ports = "current",
    seed: Annotated[
        int,
        Option(
            min=0, help="Chooses the motion and the noise; the robot stays the same."
        ),
    ] = 0,
    flaw_seed: Annotated[
        int, Option(min=0, help="Chooses the robot: another one has other flaws.")
    ] = 0,
    noise: Annotated[bool, Option(help="Sensor noise and encoder steps.")] = True,
    clock: Annotated[
        bool,
        Option("--clock", help="Publish the simulated time on /clock, for YARP_CLOCK."),
    ] = False,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Write a recording and its truth, in place of using YARP.",
        ),
    ] = None,
    real_time_factor: Annotated[
        float,
        Option(
            min=0.01,
            max=10,
            help="With --ports gazebo, the simulated seconds in one second.",
        ),
    ] = 1.0,
) -> None:
    """Simulate an iCub on the real robot's ports."""
    from wbd_node.model.defaults import GAZEBO_SUFFIX
    from wbd_node.sim.robot import SimulatedIcub
    from wbd_node.sim.scenarios import find_scenario

    is_gazebo = ports == "gazebo"
    if real_time_factor != 1 and not is_gazebo:
        raise InputError("--real-time-factor needs --ports gazebo")
    settings = shared.settings({"robot_suffix": GAZEBO_SUFFIX} if is_gazebo else {})
    chosen = find_scenario(scenario)
    epoch = 1.0 if clock or is_gazebo else round(time.time(), 2)
    robot = SimulatedIcub(
        chosen,
        settings.model,
        robot=settings.robot,
        generation=ports,
        noisy=noise,
        seed=flaw_seed,
        motion_seed=seed,
        epoch=epoch,
    )
    if out is None:
        from wbd_node.sim.server import serve

        log_to_terminal()
        serve(
            robot,
            shutdown.requested,
            seconds,
            clock=clock,
            real_time_factor=real_time_factor,
        )
    else:
        _record(robot, seconds or chosen.seconds, out)


def _record(robot: "SimulatedIcub", seconds: float, out: Path) -> None:
    from wbd_node.cli.progress import progress
    from wbd_node.sim.recorder import RECORDING, record

    def ticks() -> Generator["Tick", None, None]:
        with progress("Simulating") as meter:
            for tick in robot.ticks(seconds, shutdown.requested):
                meter(tick.truth.script_time / seconds)
                yield tick
        if not robot.elapsed and shutdown.requested.is_set():
            raise KeyboardInterrupt  # within `record`, so that the earlier files stay

    with closing(ticks()) as shown:
        record(robot, shown, out, warn)
    if shutdown.requested.is_set():
        warn(f"Interrupted: {out} has {robot.elapsed:.2f} s of the {seconds:g} s")
        raise KeyboardInterrupt
    supports = " ".join(f"--support {frame}" for frame in robot.scenario.support)
    if robot.messages.is_gazebo:
        supports += " --config gazebo"
    say(f"Wrote {out}. Use {out / RECORDING} with {supports}")


@with_shared()
def demo(
    shared: Shared,
    scenario: ScenarioName = "touch",
    seconds: Seconds = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Write the CSV files, summary.json and report.html here.",
        ),
    ] = None,
    ports: Ports = "current",
    with_view: Annotated[
        bool, Option("--view", help="Serve the 3D page too, and run until Ctrl-C.")
    ] = False,
) -> None:
    """Run a name server, the simulated iCub and the node together, and score the node
    against the truth.
    """
    from wbd_node.cli.demo import run_demo
    from wbd_node.recording.results import RESULT_FILES
    from wbd_node.sim.scenarios import STILL_SECONDS

    if seconds is not None and seconds <= STILL_SECONDS:
        raise InputError(
            f"--seconds must be more than the {STILL_SECONDS:g} s for which the "
            "robot stands still at first"
        )
    if with_view:
        require_viewer()
    if ports == "gazebo":
        shared = replace(shared, config=["gazebo", *(shared.config or ())])
    with writing("demo", *(out / n for n in RESULT_FILES)) if out else nullcontext():
        run_demo(shared, scenario, seconds, out, ports, with_view)
