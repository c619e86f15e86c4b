"""One part's control board, and the thread that commands it.

So a dead board delays nothing else, and all parts are handed over at once. The guardian
uses it too, so it imports neither the bindings nor NumPy.
"""

import logging
import math
import threading
import time
from collections.abc import Iterable, Mapping

from wbd_node.errors import WbdError
from wbd_node.safety.hand_over import HandOverState
from wbd_node.transport.board_hand_over import CancelledError, HandOverAttempt
from wbd_node.transport.board_link import RECONNECT_PERIOD, BoardLink, Client, Streams
from wbd_node.transport.board_offsets import ImpedanceOffsets

FIRST_RETRY = 0.01  # s after a failed hand-over; doubles up to RECONNECT_PERIOD

log = logging.getLogger("wbd_node")


class Board:
    """Takes orders for one part's board, and retries them. Its methods return at once.

    Attributes:
        link: For questions to the board, which wait for the network.
        idle: Set when the attempt in progress has ended, well or not.
        hand_over_state: How far the last hand-over has got.
        hand_over_problem: Why its last attempt failed; empty unless it did.
    """

    def __init__(
        self, part: str, robot_prefix: str, client: Client, streams: Streams
    ) -> None:
        self.part = part
        self.link = BoardLink(part, robot_prefix, client, streams)
        self.hand_over_state = HandOverState.NONE
        self.hand_over_problem = ""
        self.idle = threading.Event()
        self.idle.set()
        self._offsets = ImpedanceOffsets(self.link)
        self._wanted_offsets: Mapping[str, float] = {}
        self._foreign_offsets: frozenset[int] = frozenset()  # axes that others have set
        self._releasing = False
        self._begun_at = -math.inf
        self._retry_at = -math.inf
        self._retry_pause = FIRST_RETRY
        self._requests = 0  # hand-overs asked for, to notice one made during an attempt
        self._users: dict[str, str] = {}  # joints found to use the feedback, and how
        self._wake = threading.Event()
        self._lock = threading.Lock()
        self._thread = threading.Thread(
            target=self._work, name=f"{part} board", daemon=True
        )

    def compensate(self, offsets: Mapping[str, float]) -> None:
        """Set these impedance offsets, Nm by joint, on the compliant joints."""
        self._wanted_offsets = offsets
        with self._lock:
            self._start()

    def hand_over(self) -> None:
        """Make the joints stiff, and put those in torque mode in position mode.

        It is retried until it succeeds or is cancelled.
        """
        with self._lock:
            if self.hand_over_state is not HandOverState.FAILED:
                self.hand_over_state = HandOverState.PENDING
                self._begun_at = time.monotonic()
            self._requests += 1
            self._retry_at = -math.inf
            self._retry_pause = FIRST_RETRY
            self.idle.clear()
            self._start()

    def cancel_hand_over(self) -> None:
        """Send no more hand-over commands, because the part is fed again."""
        with self._lock:
            self.hand_over_state = HandOverState.NONE
            self.hand_over_problem = ""
            self._users = {}

    def forget_offsets(self) -> None:
        """Send every impedance offset again, since the board has lost them."""
        self._offsets.forget()

    def release(self, axes: Iterable[int] = ()) -> None:
        """Zero the impedance offsets that were set and those of `axes`; set no more."""
        with self._lock:
            self._foreign_offsets = self._foreign_offsets.union(axes)
            self._releasing = True
            self.idle.clear()
            self._start()

    def _start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()
        self._wake.set()

    @property
    def _is_handing_over(self) -> bool:
        return self.hand_over_state in (HandOverState.PENDING, HandOverState.FAILED)

    def _work(self) -> None:
        """The board's thread. It sleeps until it is woken, or a retry is due."""
        while True:
            pause = max(0.0, self._retry_at - time.monotonic())
            self._wake.wait(pause if self._is_handing_over else None)
            self._wake.clear()
            if self._is_handing_over and time.monotonic() >= self._retry_at:
                self._attempt_hand_over()
            try:
                self._update_offsets()
            except Exception:
                log.exception("%s: could not command the board", self.part)
            with self._lock:
                if not self._wake.is_set():
                    self.idle.set()

    def _attempt_hand_over(self) -> None:
        """One attempt. If another was asked for meanwhile, its success is too old."""
        request = self._requests
        self.idle.clear()
        problem = ""
        is_retry = self.hand_over_state is HandOverState.FAILED
        attempt = HandOverAttempt(
            self.link,
            self._users,
            is_wanted=lambda: self._is_handing_over,
            retry_of=self._begun_at if is_retry else None,
        )
        try:
            attempt.run()
        except CancelledError:
            return
        except WbdError as error:
            problem = str(error).removeprefix(f"{self.part}: ")
        except Exception as error:
            problem = f"the attempt raised {error!r}"
        with self._lock:
            if not self._is_handing_over:
                return
            if problem:
                self._note_failure(problem)
            elif request == self._requests:
                self._note_success()
            if request == self._requests and not self._releasing:
                self.idle.set()

    def _note_failure(self, problem: str) -> None:
        if problem != self.hand_over_problem:
            log.error("%s: the hand-over failed and is retried: %s", self.part, problem)
        self.hand_over_problem = problem
        self.hand_over_state = HandOverState.FAILED
        self._retry_at = time.monotonic() + self._retry_pause
        self._retry_pause = min(2 * self._retry_pause, RECONNECT_PERIOD)

    def _note_success(self) -> None:
        if self.hand_over_problem:
            log.warning("%s: the hand-over has now succeeded", self.part)
        for joint, use in self._users.items():
            log.warning("%s was %s, and is now stiff", joint, use)
        self._users = {}
        self.hand_over_state = HandOverState.DONE
        self.hand_over_problem = ""

    def _update_offsets(self) -> None:
        if self._releasing:
            with self._lock:
                others = self._foreign_offsets
                self._foreign_offsets = frozenset()
            self._offsets.zero(others)
        elif self._wanted_offsets and not self._is_handing_over:
            self._offsets.send(
                self._wanted_offsets, lambda: self._is_handing_over or self._releasing
            )
