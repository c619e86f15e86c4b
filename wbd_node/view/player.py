"""The page of a recording, with a time slider."""

import math
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import Any

from wbd_node.view import health
from wbd_node.view.chart import SECONDS
from wbd_node.view.page import FRAME_PERIOD, SLOW_PERIOD, Page
from wbd_node.view.scene_cache import Reel

SPEEDS = {"0.1 times": 0.1, "0.5 times": 0.5, "real time": 1.0, "4 times": 4.0}
STEPS = {"-1 s": (-1.0, 0), "back": (0.0, -1), "next": (0.0, 1), "+1 s": (1.0, 0)}


class Player:
    """Plays while a browser is connected. Choosing a time or stepping pauses it.

    The slider is moved from both ends, so the browser's and ours can cross on the way.
    A time is therefore typed into a field of its own, which playing does not write to.
    """

    def __init__(self, server: Any, reel: Reel) -> None:
        self._server = server
        self._reel = reel
        self._time = reel.times[0]
        self._is_playing = True
        self._slider_at = math.nan  # where we last put it or saw it
        self._slid_at = math.inf  # when the user last moved it, on the monotonic clock
        # Callbacks come in viser's threads, and the reel's file has one reader.
        self._requests: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._page = Page(server, reel.robot, self._add_controls)

    def follow(self, stop: threading.Event) -> None:
        """Keep the page up to date until `stop` is set."""
        shown = -1
        drawn_at = -math.inf
        before = time.monotonic()
        while not stop.wait(FRAME_PERIOD):
            now = time.monotonic()
            self._follow_slider(now)
            while not self._requests.empty():
                self._requests.get()()
            if self._is_playing and self._server.get_clients():
                self._advance(SPEEDS[self._speed.value] * (now - before))
            before = now
            self._play.label = "Pause" if self._is_playing else "Play"
            number = self._reel.number_at(self._time)
            if number != shown:
                shown = number
                self._page.show_robot(self._reel[number].scene)
            if now - drawn_at > SLOW_PERIOD:
                drawn_at = now
                self._draw(number)

    def _add_controls(self, gui: Any) -> None:
        def on_typing(event: Any) -> None:
            if event.client is not None:
                self._requests.put(self._go_to_typed_time)

        def on_step(_: object) -> None:
            self._requests.put(partial(self._step, *STEPS[steps.value]))

        first = math.floor(100 * self._reel.times[0]) / 100
        last = max(math.ceil(100 * self._reel.times[-1]) / 100, first + 0.01)
        self._play = gui.add_button("Pause")
        self._play.on_click(lambda _: self._requests.put(self._toggle))
        self._slider = gui.add_slider("Time (s)", first, last, 0.01, first)
        self._slider_at = self._slider.value
        self._typed = gui.add_text("Go to (s)", "")
        self._typed.on_update(on_typing)
        steps = gui.add_button_group("Step", tuple(STEPS))
        steps.on_click(on_step)
        self._speed = gui.add_dropdown(
            "Speed", tuple(SPEEDS), initial_value="real time"
        )

    def _toggle(self) -> None:
        self._is_playing = not self._is_playing
        self._typed.value = ""
        if self._is_playing and self._time >= self._reel.times[-1]:
            self._move_to(self._reel.times[0])

    def _follow_slider(self, now: float) -> None:
        if self._slider.value != self._slider_at:
            self._is_playing = False
            self._time = self._slider_at = self._slider.value
            self._slid_at = now
            self._typed.value = ""
        elif now - self._slid_at > SLOW_PERIOD:
            # One of our last positions may have reached the browser after the click.
            # Send the user's own back; viser sends only a value that differs.
            self._slid_at = math.inf
            self._slider.value = self._slider_at = self._slider_at + 1e-9

    def _go_to_typed_time(self) -> None:
        try:
            time = float(self._typed.value.replace(",", ".").rstrip("s "))
        except ValueError:
            return  # it is not finished yet
        if math.isfinite(time):
            self._is_playing = False
            self._move_to(min(max(time, self._reel.times[0]), self._reel.times[-1]))

    def _step(self, seconds: float, cycles: int) -> None:
        self._is_playing = False
        self._typed.value = ""
        times = self._reel.times
        number = self._reel.number_at(self._time + seconds) + cycles
        self._move_to(times[min(max(number, 0), len(times) - 1)])

    def _advance(self, seconds: float) -> None:
        last = self._reel.times[-1]
        self._move_to(min(self._time + seconds, last))
        self._is_playing = self._time < last

    def _move_to(self, time: float) -> None:
        self._time = time
        self._slider.value = self._slider_at = round(time, 2)

    def _draw(self, number: int) -> None:
        frame = self._reel[number]
        state, colour = health.state(frame.status)
        self._page.show_banner(
            f"Recording at {frame.scene.time:.2f} s, {state}", colour
        )
        self._page.show_health(frame.status)
        self._page.show_window(self._reel.window(number, SECONDS))
