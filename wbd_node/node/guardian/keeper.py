"""The node's side of the guardian: it starts one, and replaces one that is lost."""

import logging
import os
import select
import subprocess
import sys
import threading
from contextlib import suppress
from enum import Enum
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from queue import SimpleQueue

from wbd_node.node.guardian.link import Orders, Outcome, Pulse, Readiness

CHECK_PERIOD = 0.5  # s between looks at the guardian's sign of life
# Checks are counted, not seconds, so a freeze of the whole computer blames nobody.
CHECKS_TO_START = 60
CHECKS_TO_HANG = 4
RETRY_PAUSE = 1.0  # s after a guardian that did not get as far as its first report
EXIT_WAIT = 0.3  # s

log = logging.getLogger("wbd_node")


class GuardianState(Enum):
    """What `status` says of the guardian."""

    OFF = "off"  # not asked for
    STARTING = "starting"
    CONNECTING = "connecting"  # it lacks a board, or the simulator's clock
    WATCHING = "watching"
    FAILED = "failed"  # it cannot be started, and that is being retried


class Keeper:
    """Keeps one guardian running, from a thread of its own. No method blocks for long.

    Args:
        orders: The guardian's first orders.
        log_descriptor: The file that it logs to, which must outlive this process.

    Attributes:
        pulse: Shared with every guardian in turn.
        pid: The present guardian's process; 0 while there is none.
        boards: The parts whose boards it is connected to.
        restarts: How many guardians were lost.
        outcomes: One for each hand-over that a guardian has finished.
    """

    def __init__(self, orders: Orders, log_descriptor: int) -> None:
        self.pulse = Pulse()
        self.state = GuardianState.STARTING
        self.pid = 0
        self.boards: tuple[str, ...] = ()
        self.restarts = 0
        self.outcomes: SimpleQueue[Outcome] = SimpleQueue()
        self._orders = orders
        self._log_descriptor = log_descriptor
        self._process: subprocess.Popen[bytes] | None = None
        self._link: Connection | None = None
        self._has_reported = False
        self._lock = threading.Lock()  # for the orders and the link
        self._dismissed = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="keeper", daemon=True)

    def start(self) -> None:
        """Call this before the loop is pinned to a CPU, which a child would inherit.

        A loop that spins there at real-time priority would starve its guardian.
        """
        self._thread.start()

    def brief(self, orders: Orders) -> None:
        """Pass these orders on, if they are new."""
        if orders != self._orders:
            with self._lock:
                self._orders = orders
                self._send_orders()

    def dismiss(self) -> None:
        """End the guardian without its acting, because the robot is safe."""
        self._dismissed.set()
        self._kill()
        self._thread.join(EXIT_WAIT)

    def _keep(self) -> None:
        while not self._dismissed.is_set():
            self._has_reported = False
            try:
                fate = self._run_one()
            except OSError as error:
                fate = f"could not be started ({error})"
            if self._dismissed.is_set():
                return
            if self.state is not GuardianState.FAILED:
                log.error("the guardian %s; starting another", fate)
            self.restarts += 1
            if self._has_reported:
                self.state = GuardianState.STARTING
            else:
                self.state = GuardianState.FAILED
                self._dismissed.wait(RETRY_PAUSE)

    def _run_one(self) -> str:
        """Start a guardian, and return what became of it, in words."""
        ours, theirs = Pipe()
        with ours:
            with theirs:
                process = self._spawn(theirs)
            try:
                os.set_blocking(ours.fileno(), False)
                self._process = process
                self.pid = process.pid
                with self._lock:
                    self._link = ours
                    self._send_orders()
                return self._listen(ours)
            finally:
                with self._lock:
                    self._link = None
                # Before the link closes, which it would take for our death.
                process.kill()
                process.wait()
                self.pid = 0
                self.boards = ()

    def _spawn(self, link: Connection) -> "subprocess.Popen[bytes]":
        """It gets the node's modules, two descriptors, and none of YARP's sockets.

        Its own session keeps it out of reach of Ctrl-C, Ctrl-Z, a closed terminal, and
        a signal to the node's process group.
        """
        descriptors = link.fileno(), self.pulse.descriptor
        search_path = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        return subprocess.Popen(
            [sys.executable, "-m", __package__, *map(str, descriptors)],
            stdin=subprocess.DEVNULL,
            stdout=self._log_descriptor,
            stderr=self._log_descriptor,
            pass_fds=descriptors,
            start_new_session=True,
            cwd="/",
            env=os.environ | {"PYTHONPATH": search_path},
        )

    def _listen(self, link: Connection) -> str:
        news = select.poll()
        news.register(link, select.POLLIN)
        looks = self.pulse.looks
        silent_checks = 0
        while not self._dismissed.is_set():
            if news.poll(1e3 * CHECK_PERIOD):
                try:
                    self._take(link.recv())
                except (EOFError, OSError):
                    break
                continue
            silent_checks = silent_checks + 1 if self.pulse.looks == looks else 0
            looks = self.pulse.looks
            patience = CHECKS_TO_HANG if self._has_reported else CHECKS_TO_START
            if silent_checks >= patience:
                return "hangs"
        return "has died"

    def _take(self, report: Readiness | Outcome) -> None:
        self._has_reported = True
        if isinstance(report, Outcome):
            self.outcomes.put(report)
            return
        self.boards = report.boards
        is_ready = report.is_complete
        self.state = GuardianState.WATCHING if is_ready else GuardianState.CONNECTING

    def _send_orders(self) -> None:
        """A guardian that does not take its orders is of no use, and is replaced."""
        if self._link is None:
            return
        try:
            self._link.send(self._orders)
        except OSError:
            self._kill()

    def _kill(self) -> None:
        if self._process is not None:
            with suppress(OSError):
                self._process.kill()
