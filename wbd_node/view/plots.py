"""Scrolling plots of two chosen joints' torques and one link's contact wrench."""

from collections import deque
from typing import Any

import numpy as np
from viser import uplot

from wbd_node.model.robot import Robot
from wbd_node.wire.snapshot import Scene

SECONDS = 10.0
MAX_POINTS = 400
# Without a least range, a quiet signal fills the plot with its noise.
_AT_LEAST_A_UNIT: Any = {
    "min": {"soft": -1, "mode": 1, "pad": 0.1},
    "max": {"soft": 1, "mode": 1, "pad": 0.1},
}
_COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c")


class Plots:
    def __init__(self, gui: Any, robot: Robot) -> None:
        self._history: deque[Scene] = deque(maxlen=MAX_POINTS)

        def choice(label: str, options: tuple[str, ...], wanted: str) -> Any:
            return gui.add_dropdown(
                label,
                options,
                initial_value=wanted if wanted in options else options[-1],
            )

        def plot(title: str, labels: tuple[str, ...]) -> Any:
            lines = (
                uplot.Series(label=label, stroke=colour, width=1.5)
                for label, colour in zip(labels, _COLOURS, strict=False)
            )
            data = tuple(np.zeros(2) for _ in range(len(labels) + 1))
            scales = {
                "x": uplot.Scale(time=False),
                "y": uplot.Scale(range=_AT_LEAST_A_UNIT),
            }
            return gui.add_uplot(
                data,
                (uplot.Series(label="s"), *lines),
                title=title,
                scales=scales,
                legend=uplot.Legend(live=False),
                height=130,
            )

        self._joints = (
            choice("Joint A", robot.joint_names, "l_elbow"),
            choice("Joint B", robot.joint_names, "r_knee"),
        )
        self._torques = plot("Torque (Nm)", ("A", "B"))
        self._link = choice("Contact on", tuple(sorted(robot.link_names)), "l_forearm")
        self._forces, self._moments = (
            plot("Force (N)", ("x", "y", "z")),
            plot("Moment (Nm)", ("x", "y", "z")),
        )

    def add(self, scene: Scene) -> None:
        self._history.append(scene)
        while not 0 <= scene.time - self._history[0].time <= SECONDS:
            self._history.popleft()

    def draw(self) -> None:
        scenes = list(self._history)
        if len(scenes) < 2:
            return
        times = np.array([scene.time - scenes[-1].time for scene in scenes])
        columns = [
            scenes[-1].joint_names.index(choice.value) for choice in self._joints
        ]
        torques = np.array([scene.torques for scene in scenes])[:, columns]
        valid = np.isfinite(torques).all(axis=1)
        self._torques.data = (times[valid], *torques[valid].T)
        link, wrenches = self._link.value, np.zeros((len(scenes), 6))
        for row, scene in zip(wrenches, scenes, strict=True):
            row += np.sum(
                [contact[2] for contact in scene.contacts if contact[0] == link], axis=0
            )
        self._forces.data, self._moments.data = (
            (times, *wrenches.T[:3]),
            (times, *wrenches.T[3:]),
        )
