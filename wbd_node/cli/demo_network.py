"""The demo as users will run it: name server, simulator and node as processes of their
own.
"""

import json
import math
import os
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from wbd_node.cli.terminal import say
from wbd_node.errors import WbdError
from wbd_node.files import read_text, write_yaml
from wbd_node.messages.snapshot import Snapshot
from wbd_node.model.robot import Robot
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.journal import Fault
from wbd_node.settings import Settings
from wbd_node.settings.loading import anchor_paths
from wbd_node.sim.messages import Generation
from wbd_node.sim.robot import Truth
from wbd_node.sim.server import CLOCK_PORT
from wbd_node.transport import network
from wbd_node.transport.bindings import yarp_program
from wbd_node.transport.client import Subscription
from wbd_node.transport.ports import PortSet
from wbd_node.transport.private_network import child_process, private_network
from wbd_node.wire.bottle import fields

PATIENCE = 60.0  # s without a word from the simulator
SAME = 1e-6  # s between two times that are one
MAX_LAG = 20  # truths to hold back while their estimates are on the way


class OverYarp:
    """A `DemoRun` that follows the ports of the processes that `started` starts."""

    def __init__(
        self, settings: Settings, seconds: float | None, ports: PortSet, scratch: Path
    ) -> None:
        self.robot = Estimator(settings).robot
        self.newest: Snapshot | None = None
        self._seconds = seconds
        self._scratch = scratch
        self._truths = Subscription(
            ports, f"/{settings.robot}/sim/truth:o", keep_all=True
        )
        self._snapshots = Subscription(
            ports, f"{settings.name}/snapshot:o", keep_all=True
        )
        self._status = Subscription(ports, f"{settings.name}/status:o")
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._faults: list[Fault] = []
        self._notes: list[str] = []

    @classmethod
    @contextmanager
    def started(
        cls,
        scenario: str,
        settings: Settings,
        seconds: float | None,
        generation: Generation,
        scratch: Path,
        with_view: bool,
    ) -> Iterator["OverYarp"]:
        """Start the processes on a private network, and end them after the block."""
        with ExitStack() as stack:
            stack.enter_context(private_network())
            network.start()
            run = cls(settings, seconds, stack.enter_context(PortSet()), scratch)
            commands = _commands(scenario, settings, run.robot, generation, scratch)
            page = _free_page_port() if with_view else None
            if page is not None:
                commands["view"] = [*commands["run"][:2], "--port", str(page)]
            # The simulator's clock waits for the torques, so a busy computer slows the
            # robot but spoils no estimate.
            environment = os.environ | {"YARP_CLOCK": CLOCK_PORT}
            for command, options in commands.items():
                log = stack.enter_context((scratch / f"{command}.log").open("wb"))
                program = [sys.executable, "-m", "wbd_node", command, *options]
                run._processes[command] = stack.enter_context(
                    child_process(program, stdout=log, stderr=log, env=environment)
                )
            _say_how_to_join(settings, page)
            yield run

    def cycles(self, stop: threading.Event) -> Iterator[tuple[Truth, list[Snapshot]]]:
        """Each truth of the scenario, with the estimate that came since the last."""
        played = 0.0
        earlier: Truth | None = None
        for truth, came in self._pairs(stop):
            if earlier is None and not truth.script_time:
                continue
            if earlier is None:
                played = truth.script_time
            elif truth.script_time != earlier.script_time:  # else the script waits
                played += truth.time - earlier.time
            earlier = truth
            if self._seconds is not None and played >= self._seconds:
                return
            # A cycle that the node's timer ran on half a tick is outdone by the next.
            self.newest = came[-1] if came else self.newest
            self._follow_status(truth.time)
            yield truth, came[-1:]

    def extra_score(self) -> dict[str, float]:
        """None: no controller runs."""
        return {}

    def faults_and_notes(self) -> tuple[list[Fault], list[str]]:
        """As the node's status port told them."""
        return self._faults, self._notes

    def _pairs(self, stop: threading.Event) -> Iterator[tuple[Truth, list[Snapshot]]]:
        """Each truth, as soon as the estimates up to its time have come."""
        truths: deque[Truth] = deque()
        snapshots: deque[Snapshot] = deque()
        began = time.monotonic()
        while not stop.wait(0.02):
            self._check_processes(began)
            # Truths first: were we held up between the two, their estimates would
            # otherwise seem to be missing.
            while message := self._truths.read():
                truths.append(Truth(**json.loads(message[0])))
            while message := self._snapshots.read():
                snapshots.append(Snapshot.from_json(message[0]))

            newest = snapshots[-1].time if snapshots else -math.inf
            while truths and (len(truths) > MAX_LAG or newest > truths[0].time + SAME):
                truth = truths.popleft()
                came = []
                while snapshots and snapshots[0].time <= truth.time + SAME:
                    came.append(snapshots.popleft())
                yield truth, came

    def _follow_status(self, now: float) -> None:
        if status := self._status.read():
            groups = fields(status)
            self._notes = groups["notes"]
            current = {
                (name, kind) for name, _, kind, _ in groups["inputs"] if kind != "none"
            }
            for fault in self._faults:
                if fault.end is None and (fault.source, fault.kind) not in current:
                    fault.end = now
            known = {
                (fault.source, fault.kind)
                for fault in self._faults
                if fault.end is None
            }
            self._faults += [
                Fault(source, kind, now) for source, kind in sorted(current - known)
            ]

    def _check_processes(self, began: float) -> None:
        for command, process in self._processes.items():
            if process.poll() is not None:
                log = read_text(self._scratch / f"{command}.log")
                last_line = log.strip().rpartition("\n")[2]
                raise WbdError(
                    f"`wbd-node {command}` ended with status "
                    f"{process.returncode}: {last_line}"
                )
        heard_at = min(self._truths.heard_at, self._snapshots.heard_at)
        if time.monotonic() - max(began, heard_at) > PATIENCE:
            raise WbdError(
                f"nothing came from the simulator or the node for {PATIENCE:g} s"
            )


def _commands(
    scenario: str,
    settings: Settings,
    robot: Robot,
    generation: Generation,
    scratch: Path,
) -> dict[str, list[str]]:
    """The options of `sim` and of `run`, whose settings file is written here."""
    content = settings.model_dump(mode="json")
    if Path(settings.model).expanduser().is_file():
        content["model"] = str(robot.path.resolve())
    anchor_paths(content, Path.cwd())
    write_yaml(scratch / "settings.yaml", content)

    run = ["--config", str(scratch / "settings.yaml")]
    if robot.description.torque_servers:
        run.append("--autoconnect")
    sim = ["--model", content["model"], "--robot", settings.robot]
    sim += ["--scenario", scenario, "--ports", generation, "--clock"]
    return {"sim": sim, "run": run}


def _say_how_to_join(settings: Settings, page: int | None) -> None:
    say(
        "Started a private name server on 127.0.0.1, the simulator and the node. "
        "To talk to the node:"
    )
    home = os.environ["YARP_CONFIG_HOME"]
    program = yarp_program("yarp")
    say(f"  YARP_CONFIG_HOME={home} {program} rpc {settings.name}/rpc", "cyan")
    if page is not None:
        say(f"The page is at http://127.0.0.1:{page}. Ctrl-C ends the demo.", "bold")


def _free_page_port() -> int:
    for wanted in (8080, 0):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", wanted))
            except OSError:
                continue
            return int(probe.getsockname()[1])
    raise WbdError("no free port for the page")
