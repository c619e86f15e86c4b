"""Buttons that each send one RPC command and show its reply, a refusal above all."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from wbd_node.transport import network
from wbd_node.view.markup import AMBER, GREEN, GREY, RED, notice
from wbd_node.wire.bottle import Items, fields

REPLY_TIMEOUT = 20.0  # s; a calibration waits for stillness
DOUBLE_CLICK = 0.6  # s

Outcome = tuple[str, str]  # a message and its colour


class Buttons:
    """The buttons of one RPC port, under a box of fixed height for their replies.

    Attributes:
        busy: Held while a reply is awaited.
    """

    def __init__(self, gui: Any, port: str) -> None:
        self.busy = threading.Lock()
        self._gui = gui
        self._port = port
        self._outcome = gui.add_html("")
        self.show("Replies appear here.", GREY)

    def add(self, label: str, action: Callable[[], Outcome]) -> None:
        """Add a button. A double click, or one before the last has ended, is one."""
        is_acting = threading.Lock()
        ended_at = -math.inf

        def pressed(_: object) -> None:
            nonlocal ended_at
            if not is_acting.acquire(blocking=False):
                return
            try:
                if time.monotonic() - ended_at > DOUBLE_CLICK:
                    with self.busy:
                        self.show(f"{label}: waiting for the reply", AMBER)
                        self.show(*action())
                    ended_at = time.monotonic()
            finally:
                is_acting.release()

        self._gui.add_button(label).on_click(pressed)

    def add_command(self, label: str, request: Callable[[], Items]) -> None:
        """Add a button that only sends what `request` gives when it is pressed."""
        self.add(label, lambda: outcome_of(label, self.ask(request())))

    def ask(self, request: Items) -> Items | None:
        """The port's reply, if any comes."""
        return network.ask(self._port, request, REPLY_TIMEOUT)

    def show(self, message: str, colour: str) -> None:
        """Fill the box."""
        self._outcome.content = notice(message, colour, lines=3)


def is_done(reply: Items | None) -> bool:
    """Whether a command was carried out."""
    return reply is not None and reply[:1] == ["ok"]


def outcome_of(label: str, reply: Items | None, done: str = "done") -> Outcome:
    """A reply in words; `done` says what was done."""
    if not reply:
        return f"{label}: no answer", RED
    if not is_done(reply):
        reason = str(reply[-1]).partition(" Valid choices")[0]
        return f"{label} refused: {reason.removeprefix('refused, and ')}", RED
    found = fields(reply)
    warnings = [*found.get("warnings", ()), *found.get("warning", ())]
    return "; ".join([f"{label}: {done}", *warnings]), AMBER if warnings else GREEN
