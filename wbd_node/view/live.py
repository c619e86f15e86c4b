"""The page of a running node, which it follows as that comes and goes."""

import math
import threading
import time
from collections import deque
from typing import Any

from wbd_node.errors import WbdError
from wbd_node.messages.snapshot import Scene
from wbd_node.model.robot import Robot
from wbd_node.settings import Settings
from wbd_node.transport import network
from wbd_node.transport.client import Subscription, full_name
from wbd_node.transport.ports import PortSet
from wbd_node.view import health, markup
from wbd_node.view.chart import SECONDS
from wbd_node.view.controls import NodeControls, add_pushes
from wbd_node.view.page import FRAME_PERIOD, SLOW_PERIOD, Page
from wbd_node.wire.bottle import fields

AWAY_AFTER = 1.0  # s of silence
ASK_PERIOD = 1.0  # s between questions to the node
MAX_SCENES = 2000  # for a simulator's clock that stands still


class LiveView:
    """A pause holds the robot, the plots and the numbers; the banner stays live."""

    def __init__(self, server: Any, settings: Settings) -> None:
        self._server = server
        self._settings = settings
        self._node = full_name(settings.name)
        self._simulator_rpc = f"/{settings.robot}/sim/rpc"
        self._scenes: deque[Scene] = deque(maxlen=MAX_SCENES)
        self._wants_pause = False
        self._held: list[Scene] | None = None
        self._mismatch = ""
        self._asked_at = -math.inf
        self._build(Robot(settings.model, settings.parts))
        self._show_state(None)

    def follow(self, stop: threading.Event) -> None:
        """Keep the page up to date until `stop` is set."""
        with PortSet() as ports:
            scenes = Subscription(ports, f"{self._node}/snapshot:o")
            statuses = Subscription(ports, f"{self._node}/status:o")
            status: health.Status = {}
            drawn_at = -math.inf
            while not stop.wait(FRAME_PERIOD):
                now = time.monotonic()
                self._follow_pause()
                status = fields(statuses.read() or []) or status
                if message := scenes.read():
                    self._take(message[0])
                if now - drawn_at < SLOW_PERIOD:
                    continue
                drawn_at = now
                is_there = now - statuses.heard_at < AWAY_AFTER
                if is_there and now - self._asked_at > ASK_PERIOD:
                    self._asked_at = now
                    self._ask(status["model"][0])
                self._show_state(status if is_there else None)
                self._show_window(is_fresh=now - scenes.heard_at < AWAY_AFTER)

    def _build(self, robot: Robot) -> None:
        self._page = Page(self._server, robot, self._add_pause)
        self._has_pushes = False
        self._scenes.clear()
        with self._page.tabs.add_tab("Controls"):
            self._controls = NodeControls(self._server.gui, robot, f"{self._node}/rpc")

    def _add_pause(self, gui: Any) -> None:
        def toggle(_: object) -> None:
            self._wants_pause = not self._wants_pause

        self._pause = gui.add_button("Pause")
        self._pause.on_click(toggle)

    def _follow_pause(self) -> None:
        """The button's thread only asks, so that the scenes have one owner."""
        if not self._wants_pause:
            self._held = None
        elif self._held is None:
            self._held = list(self._scenes)
        self._pause.label = "Pause" if self._held is None else "Resume"

    def _take(self, snapshot: str) -> None:
        try:
            scene = Scene.from_json(snapshot)
        except KeyError:
            self._mismatch = "The node is of another version than this page."
            return
        if not self._page.can_show(scene):
            self._mismatch = "The node has another model: name it with --model."
            return
        self._mismatch = ""
        self._scenes.append(scene)
        while len(self._scenes) > 1 and not (
            0 <= scene.time - self._scenes[0].time <= SECONDS
        ):
            self._scenes.popleft()
        if self._held is None:
            self._page.show_robot(scene)

    def _ask(self, model: str) -> None:
        """Follow the node's model and hypotheses, and offer pushes to a simulator."""
        if self._held is None:
            self._adopt(model)
        if not self._has_pushes and network.is_alive(self._simulator_rpc):
            self._has_pushes = True
            with self._page.tabs.add_tab("Simulator"):
                gui = self._server.gui
                add_pushes(gui, self._page.robot, self._simulator_rpc, self._newest)
        self._controls.refresh()

    def _newest(self) -> Scene | None:
        """It is called in the buttons' threads, while the scenes may change."""
        try:
            return self._scenes[-1]
        except IndexError:
            return None

    def _adopt(self, model: str) -> None:
        """Draw the node's own model, if none was named and this machine has it."""
        is_named = "model" in self._settings.model_fields_set
        if is_named or model == str(self._page.robot.path):
            return
        try:
            robot = Robot(model, self._settings.parts)
        except WbdError:
            return
        self._page.remove()
        self._build(robot)

    def _show_state(self, status: health.Status | None) -> None:
        if status is None:
            message = f"The node is away: nothing comes from {self._node}."
            colour = markup.RED
        else:
            message, colour = health.state(status)
            message = f"Node {message}"
        if status is not None and self._mismatch:
            message = f"{self._mismatch} {message}"
            colour = markup.RED
        if self._held is None:
            self._page.show_health(status)
        else:
            message = f"The picture is paused. {message}"
        self._page.show_banner(message, colour)

    def _show_window(self, *, is_fresh: bool) -> None:
        if self._mismatch or not is_fresh:
            self._scenes.clear()
        scenes = list(self._scenes) if self._held is None else self._held
        if scenes:
            self._page.show_window(scenes)
        else:
            self._page.show_nothing()
