"""The guardian's loop. It sleeps until the node's torques could have stalled."""

import logging
import select
import time
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

from wbd_node.node.guardian.link import NOTHING_DUE, Orders, Outcome, Pulse, Readiness
from wbd_node.node.guardian.repeater import Repeater
from wbd_node.node.guardian.robot import GuardedRobot
from wbd_node.safety.stall import STALL, StallTimer

CLOCK_POLL = 0.01  # s between looks at a simulator's clock, which may run at any speed
ACTING_POLL = 0.005  # s
REPORT_PERIOD = 0.25  # s between looks at the connections
# s of retries after the node's death. A node that is restarted feeds no sooner.
LAST_TRY = 2.0
# The last torques are repeated from this share of a stall on. That is harmless, and
# leaves time to connect before the torque server gives up.
EARLY_SHARE = 2 / 3

log = logging.getLogger("wbd_node")


class Watch:
    """Watches one node.

    Args:
        link: To the node. Its closing means that the node has ended.
        pulse: Shared with the node.
        orders: The first that came over `link`.
    """

    def __init__(self, link: Connection, pulse: Pulse, orders: Orders) -> None:
        self._link = link
        self._news = select.poll()
        self._news.register(link, select.POLLIN)
        self._pulse = pulse
        self._orders = orders
        self._robot = GuardedRobot(orders)
        self._timer = StallTimer(orders.stall)
        self._readiness: Readiness | None = None
        self._report_due = 0.0
        self._acted_on: float | None = None  # the beat that the last stall followed
        self._is_acting = False
        self._repeaters: dict[int, Repeater] = {}  # by slot
        self._repeated: float | None = None  # the beat whose torques they repeat
        self._is_undecided = False  # they run, and no hand-over has begun

    def run(self) -> bool:
        """Return once the node has ended. False if a part could not be left safe."""
        pause = 0.0
        while self._take_orders(pause):
            self._pulse.count_look()
            pause = self._look()
            if self._is_acting:
                self._see_it_through()
                pause = ACTING_POLL
            self._report_readiness()
        return self._after_the_node()

    def _take_orders(self, pause: float) -> bool:
        """Wait up to `pause` seconds for news. False if the node has ended."""
        while self._news.poll(1e3 * pause):
            try:
                self._orders = self._link.recv()
            except (EOFError, OSError):
                return False
            self._robot.follow(self._orders)
            pause = 0.0
        return True

    def _look(self) -> float:
        """Act if the torques have stalled. Returns the seconds until the next look."""
        is_simulated = self._orders.clock is not None
        now = self._robot.simulated_time() if is_simulated else time.monotonic()
        # Read after the time, so that a delay of our own is never taken for a stall.
        sent_at, parts = self._pulse.last_beat(self._orders.parts)
        if sent_at != self._repeated:
            self._is_undecided = False
        if now is None or not parts or sent_at in (self._acted_on, NOTHING_DUE):
            return CLOCK_POLL if is_simulated else STALL / 2
        left = self._timer.time_left(sent_at, now)
        until_early = left - (1 - EARLY_SHARE) * self._orders.stall
        if until_early > 0:
            return CLOCK_POLL if is_simulated else min(until_early, STALL)
        if sent_at != self._repeated:
            self._repeat(sent_at, parts)
        if left:
            return CLOCK_POLL if is_simulated else left
        if is_simulated and self._beats_soon(sent_at):
            return 0.0
        self._acted_on = sent_at
        self._is_acting = True
        self._pulse.raise_alarm()
        self._make_safe(sent_at, parts)
        log.error("the node has sent no torques for %.0f ms", 1e3 * self._orders.stall)
        return 0.0

    def _make_safe(self, sent_at: float, parts: list[str]) -> None:
        self._repeat(sent_at, parts)
        self._robot.make_safe(parts)
        self._is_undecided = False

    def _repeat(self, sent_at: float, parts: list[str]) -> None:
        """Have these parts' last torques repeated, unless they are already."""
        is_same_silence = sent_at == self._repeated
        self._repeated = sent_at
        self._is_undecided = True
        for server in self._orders.servers:
            earlier = self._repeaters.get(server.slot)
            is_repeated = is_same_silence and earlier and earlier.is_running
            if server.part in parts and not is_repeated:
                self._repeaters[server.slot] = Repeater(
                    f"{self._orders.name}/guardian/{server.part}/{server.slot}:o",
                    server,
                    self._pulse,
                    partial(self._needs_feedback, server.part),
                )

    def _needs_feedback(self, part: str) -> bool:
        return self._is_undecided or self._robot.is_unfinished(part)

    def _beats_soon(self, sent_at: float) -> bool:
        """A simulator's clock may leap, and the node needs a moment to answer that."""
        time.sleep(CLOCK_POLL)
        return self._has_beaten_since(sent_at)

    def _has_beaten_since(self, sent_at: float | None) -> bool:
        return self._pulse.last_beat(())[0] != sent_at

    def _see_it_through(self) -> None:
        """Retry until the node is back, and then report.

        Every part gets its first attempt even so: a whole-body controller must not be
        left with half of its joints.
        """
        if self._robot.is_busy:
            return
        outcome = self._robot.outcome()
        if outcome.problems and not self._has_beaten_since(self._acted_on):
            return
        self._robot.stand_down()
        self._is_acting = False
        _log(outcome)
        self._send(outcome)

    def _report_readiness(self) -> None:
        now = time.monotonic()
        if now < self._report_due:
            return
        self._report_due = now + REPORT_PERIOD
        readiness = self._robot.readiness()
        if readiness != self._readiness:
            self._readiness = readiness
            self._send(readiness)

    def _send(self, report: Readiness | Outcome) -> None:
        with suppress(OSError):  # the next look finds the node gone
            self._link.send(report)

    def _after_the_node(self) -> bool:
        """Hand over what the node left behind. False if a part could not be."""
        sent_at, parts = self._pulse.last_beat(self._orders.parts)
        if not parts and not self._orders.offsets and not self._is_acting:
            return True
        # What was handed over in a stall may be somebody else's by now, so only the
        # retries go on.
        if sent_at != self._acted_on:
            self._make_safe(sent_at, parts)
        elif not self._is_acting:
            return True
        log.error("the node has ended without leaving the robot safe")
        deadline = time.monotonic() + LAST_TRY
        while time.monotonic() < deadline:
            if not self._robot.is_busy and not self._robot.outcome().problems:
                break
            time.sleep(ACTING_POLL)
        outcome = self._robot.outcome()
        _log(outcome)
        return not outcome.problems


def _log(outcome: Outcome) -> None:
    level = logging.ERROR if outcome.problems else logging.WARNING
    log.log(level, "%s", str(outcome) or "no part had to be handed over")
