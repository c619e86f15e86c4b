"""Serves the page, and follows the node as it comes and goes."""

import logging
import socket
import threading
import time
from typing import Any

import viser

from wbd_node.errors import WbdError
from wbd_node.model.robot import Robot
from wbd_node.settings import Settings
from wbd_node.transport import network
from wbd_node.transport.client import Subscription, full_name
from wbd_node.transport.ports import PortSet
from wbd_node.view import health
from wbd_node.view.controls import Controls
from wbd_node.view.plots import Plots
from wbd_node.view.scene import RobotScene
from wbd_node.wire.bottle import fields
from wbd_node.wire.snapshot import Scene

FRAME_PERIOD = 0.04  # s
SLOW_PERIOD = 0.25  # s, for plots and tables
AWAY_AFTER = 1.0  # s of silence

log = logging.getLogger("wbd_node")


class Page:
    def __init__(self, server: Any, settings: Settings) -> None:
        self._server, self._settings, self._node = (
            server,
            settings,
            full_name(settings.name),
        )
        self._simulator_rpc = f"/{settings.robot}/sim/rpc"
        server.gui.configure_theme(
            control_layout="fixed",
            control_width="large",
            show_logo=False,
            show_share_button=False,
        )
        server.initial_camera.position, server.initial_camera.look_at = (
            (-0.85, -0.5, 0.15),
            (0.0, 0.0, -0.1),
        )
        self._build(Robot(settings.model, settings.parts))

    def follow(self, stop: threading.Event) -> None:
        with PortSet() as ports:
            scenes, statuses = (
                Subscription(ports, f"{self._node}/{port}:o")
                for port in ("snapshot", "status")
            )
            status: dict[str, Any] = {}
            slow_at = refreshed_at = 0.0
            while not stop.wait(FRAME_PERIOD):
                now = time.monotonic()
                status = fields(statuses.read() or []) or status
                if message := scenes.read():
                    self._show(Scene.from_json(message[0]))
                if now - statuses.heard_at > AWAY_AFTER:
                    self._show_away()
                elif now - slow_at > SLOW_PERIOD:
                    slow_at = now
                    if now - refreshed_at > 4 * SLOW_PERIOD:
                        refreshed_at = now
                        self._adapt(status["model"][0])
                        self._controls.refresh()
                    self._banner.content, self._details.content = (
                        health.banner(status),
                        health.details(status),
                    )
                    self._plots.draw()

    def _build(self, robot: Robot) -> None:
        gui = self._server.gui
        self._robot, self._simulated = robot, False
        gui.reset()
        self._banner, outcome = gui.add_html(""), gui.add_html("")
        gui.add_html(health.legend())
        tabs = gui.add_tab_group()
        with tabs.add_tab("Plots"):
            self._plots = Plots(gui, robot)
        with tabs.add_tab("Health"):
            self._details = gui.add_html("")
        with tabs.add_tab("Controls"):
            self._controls = Controls(gui, robot, f"{self._node}/rpc", outcome)
        self._tabs = tabs
        self._scene = RobotScene(self._server.scene, robot)
        self._show_away()

    def _adapt(self, model: str) -> None:
        """Draw the node's own model where this machine has its file, and offer pushes
        where the robot is simulated.
        """
        if (
            model != str(self._robot.path)
            and "model" not in self._settings.model_fields_set
        ):
            try:
                robot = Robot(model, self._settings.parts)
            except WbdError:
                pass
            else:
                self._scene.remove()
                self._build(robot)
        if not self._simulated and network.is_alive(self._simulator_rpc):
            self._simulated = True
            with self._tabs.add_tab("Simulator"):
                self._controls.add_pushes(self._robot, self._simulator_rpc)

    def _show(self, scene: Scene) -> None:
        if set(scene.joint_names) == set(self._robot.joint_names) and all(
            map(self._robot.has_frame, scene.subgraph_of_link)
        ):
            with self._server.atomic():
                self._scene.show(scene)
            self._plots.add(scene)

    def _show_away(self) -> None:
        away = health.notice(
            f"The node is away: nothing comes from {self._node}. Waiting for it.",
            health.RED,
        )
        if self._banner.content != away:
            self._banner.content, self._details.content = away, ""
            self._scene.show_away()


def serve(settings: Settings, host: str, port: int, stop: threading.Event) -> None:
    try:
        # viser would silently take the next free port
        socket.create_server((host, port)).close()
    except OSError as error:
        raise WbdError(
            f"cannot serve on {host}:{port} ({error.strerror}); choose another "
            "--port or --host"
        ) from None
    network.start()
    server = viser.ViserServer(host=host, port=port, label="wbd-node", verbose=False)
    page = Page(server, settings)
    log.info("the page is at http://%s:%d", host, port)
    if network.wait_for_name_server(stop):
        page.follow(stop)
