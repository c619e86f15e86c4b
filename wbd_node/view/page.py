"""The page's layout, which the live view and the player share.

Nothing in it may move under the pointer: what stands above a control has a fixed
height, and a control that does not apply is disabled, not hidden.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

from wbd_node.messages.snapshot import Scene
from wbd_node.model.robot import Robot
from wbd_node.pipeline.collisions import Collision
from wbd_node.view import health, markup
from wbd_node.view.plots import ContactTab, SensorTab, TorqueTab
from wbd_node.view.scene import RobotScene

FRAME_PERIOD = 0.04  # s between pictures of the robot
SLOW_PERIOD = 0.25  # s between plots and tables
LOST_AFTER = 5.0  # s without a banner, after which the browser veils the last one
STATE_WIDTH = 340  # pixels
PLOTS_WIDTH = 450
_LOST = (
    "This page is out of date, and the node's state is unknown: `wbd-node view` has "
    "ended, or does not answer."
)


class Page:
    """The state on the left, the robot in the middle, and the plots on the right.

    Attributes:
        tabs: The left panel's tabs, to which the owner may add.
    """

    def __init__(
        self, server: Any, robot: Robot, add_time_controls: Callable[[Any], None]
    ) -> None:
        """Replace all that the server shows. `add_time_controls` is given its GUI."""
        self.robot = robot
        self._server = server
        gui = server.gui
        gui.reset()
        gui.main_panel.dock_left()
        gui.main_panel.set_width(STATE_WIDTH)
        gui.add_html(markup.STYLE)
        self._veil = gui.add_html("")
        self._banner = gui.add_html("")
        self._collisions = gui.add_html("")
        add_time_controls(gui)
        self.tabs = gui.add_tab_group()
        with self.tabs.add_tab("Parts"):
            gui.add_html(health.legend())
            self._stance = gui.add_html("")
            self._interlock = gui.add_html("")
        with self.tabs.add_tab("Health"):
            self._details = gui.add_html("")
        self._plots = _add_plots(gui, robot)
        self._drawn: tuple[Scene, list[str]] | None = None
        self._scene = RobotScene(server.scene, robot)
        self.show_banner("", markup.GREY)
        self.show_nothing()

    def remove(self) -> None:
        """Take the robot away, before another page takes this one's place."""
        self._scene.remove()

    def can_show(self, scene: Scene) -> bool:
        """Whether the scene is of this page's model."""
        return (
            set(scene.joint_names) == set(self.robot.joint_names)
            and set(scene.sensor_names) >= set(self.robot.sensor_names)
            and all(map(self.robot.has_frame, scene.subgraph_of_link))
        )

    def show_banner(self, message: str, colour: str) -> None:
        """Say how things stand. Call it every second at least."""
        self._veil.content = markup.veil(_LOST, LOST_AFTER, int(time.monotonic()))
        self._banner.content = markup.notice(message, colour, lines=3)

    def show_health(self, status: health.Status | None) -> None:
        """Fill the Health tab, or empty it."""
        self._details.content = health.details(status) if status else ""

    def show_robot(self, scene: Scene) -> None:
        """Move the 3D view."""
        with self._server.atomic():
            self._scene.show(scene)
            self._stance.content = health.stance(scene.stance)

    def show_window(self, scenes: Sequence[Scene]) -> None:
        """Draw the plots and numbers of some scenes, of which the last is now."""
        now = scenes[-1]
        choices = [choice.value for tab in self._plots for choice in tab.choices]
        if self._drawn and self._drawn[0] is now and self._drawn[1] == choices:
            return
        self._drawn = (now, choices)
        for tab in self._plots:
            tab.draw(scenes)
        parts = health.interlock(self.robot.boards, now.obstacles)
        self._interlock.content = parts + health.outages(now.outages)
        self._collisions.content = markup.notice(*_newest_collision(scenes), lines=1)

    def show_nothing(self) -> None:
        """Take away what is stale, since it would look live."""
        self._drawn = None
        self._scene.show_away()
        for tab in self._plots:
            tab.clear()
        self._stance.content = ""
        self._interlock.content = health.unknown_interlock(self.robot.boards)
        self._collisions.content = markup.notice("No estimate", markup.GREY, lines=1)


def _add_plots(gui: Any, robot: Robot) -> list[TorqueTab | SensorTab | ContactTab]:
    panel = gui.add_panel()
    tabs: list[TorqueTab | SensorTab | ContactTab] = []
    with panel.add_tab("Torques"):
        tabs.append(TorqueTab(gui, robot))
    if robot.sensors:
        with panel.add_tab("F/T sensors"):
            tabs.append(SensorTab(gui, robot))
    with panel.add_tab("Contacts"):
        tabs.append(ContactTab(gui, robot))
    panel.dock_right()
    panel.set_width(PLOTS_WIDTH)
    return tabs


def _newest_collision(scenes: Sequence[Scene]) -> tuple[str, str]:
    """Words and a colour. A short one would be gone before it was read, so it stays."""
    now = scenes[-1]
    newest = next((scene for scene in reversed(scenes) if scene.collisions), None)
    if newest is None:
        return "No collision", markup.GREY
    hits = [_strongest(hit.id, scenes) for hit in newest.collisions]
    pushes = ", ".join(f"{hit.link}, up to {hit.newtons:.1f} N" for hit in hits)
    if newest is now:
        return f"Collision: {pushes}", markup.PURPLE
    return f"Collision {now.time - newest.time:.0f} s ago: {pushes}", markup.GREY


def _strongest(collision_id: int, scenes: Sequence[Scene]) -> Collision:
    """As a touch fades, what is left of it moves to its subgraph's assumed contact."""
    hits = (hit for scene in scenes for hit in scene.collisions)
    return max((hit for hit in hits if hit.id == collision_id), key=Collision.strength)
