"""The tabs of plots, each with its numbers: torques, F/T sensors and contacts.

Each draws a window of scenes, whose last is the present one. All that can be clicked
comes before whatever may change its height.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wbd_node.contacts.graph import Quality
from wbd_node.messages.snapshot import Scene, is_unmeasured
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.view.chart import COLOURS, Chart, Companion
from wbd_node.view.markup import GREY, block, header, number, row, table
from wbd_node.view.scene import source_text

AXES = ("x", "y", "z")
_NO_NUMBERS = (math.nan,) * 6


def _choice(gui: Any, label: str, options: Sequence[str], wanted: str) -> Any:
    initial = wanted if wanted in options else options[-1]
    return gui.add_dropdown(label, tuple(options), initial_value=initial)


def _ages(scenes: Sequence[Scene]) -> Array:
    return np.array([scene.time - scenes[-1].time for scene in scenes])


class TorqueTab:
    """Two chosen joints' torques in their bands, and every joint's number."""

    def __init__(self, gui: Any, robot: Robot) -> None:
        self.choices = (
            _choice(gui, "Joint A", robot.joint_names, "l_elbow"),
            _choice(gui, "Joint B", robot.joint_names, "r_knee"),
        )
        self._chart = Chart(gui, 2, Companion.BAND, least=1.0, height=190)
        self._numbers = gui.add_html("")

    def draw(self, scenes: Sequence[Scene]) -> None:
        """Show the window."""
        now = scenes[-1]
        chosen = [now.joint_names.index(choice.value) for choice in self.choices]
        torques = [[scene.torques[joint] for joint in chosen] for scene in scenes]
        deviations = [[scene.torque_sd[joint] for joint in chosen] for scene in scenes]
        self._chart.show(_ages(scenes), np.array(torques), np.array(deviations))
        self._numbers.content = _torque_numbers(now, chosen)

    def clear(self) -> None:
        """Show nothing."""
        self._chart.clear()
        self._numbers.content = ""


def _torque_numbers(scene: Scene, chosen: Sequence[int]) -> str:
    def line(joint: int, colour: str) -> str:
        torque = number(scene.torques[joint], 2, scene.torque_sd[joint])
        if scene.quality[joint] == Quality.MODEL_ONLY:
            torque += "*"
        return row(scene.joint_names[joint], torque, colour=colour)

    rows = [
        line(joint, "inherit" if quality == Quality.MEASURED else GREY)
        for joint, quality in enumerate(scene.quality)
    ]
    half = (len(rows) + 1) // 2
    tables = [table([line(*pair)], 52) for pair in zip(chosen, COLOURS, strict=False)]
    tables += [table(rows[:half], 52), table(rows[half:], 52)]
    return block(
        f'<div class="grid" style="align-items:start">{"".join(tables)}</div>'
        "<p>Nm ± two standard deviations. *From the model alone.</p>"
    )


class SensorTab:
    """One F/T sensor's readings against the model's prediction."""

    def __init__(self, gui: Any, robot: Robot) -> None:
        self.choices = (_choice(gui, "Sensor", robot.sensor_names, "l_arm_ft"),)
        self._charts = []
        self._numbers = []
        for least in (2.0, 0.5):
            self._charts.append(Chart(gui, 3, Companion.PREDICTION, least, height=150))
            self._numbers.append(gui.add_html(""))
        note = "Pale: predicted, with the supports as the only contacts."
        gui.add_html(block(note))
        self.clear()

    def draw(self, scenes: Sequence[Scene]) -> None:
        """Show the window."""
        sensor = scenes[-1].sensor_names.index(self.choices[0].value)
        measured = np.array([scene.ft[sensor] for scene in scenes])
        predicted = np.array([scene.predicted_ft[sensor] for scene in scenes])
        ages = _ages(scenes)
        self._charts[0].show(ages, measured[:, :3], predicted[:, :3])
        self._charts[1].show(ages, measured[:, 3:], predicted[:, 3:])
        self._show_numbers(measured[-1].tolist(), predicted[-1].tolist())

    def clear(self) -> None:
        """Show nothing."""
        for chart in self._charts:
            chart.clear()
        self._show_numbers(_NO_NUMBERS, _NO_NUMBERS)

    def _show_numbers(
        self, measured: Sequence[float], predicted: Sequence[float]
    ) -> None:
        for half, title in enumerate(("Force (N)", "Moment (Nm)")):
            rows = [header(title, "Measured", "Predicted", "Difference")]
            for axis, colour in enumerate(COLOURS):
                reading = measured[3 * half + axis]
                expected = predicted[3 * half + axis]
                values = (reading, expected, reading - expected)
                cells = (number(value, 2 + half) for value in values)
                rows.append(row(AXES[axis], *cells, colour=colour))
            self._numbers[half].content = block(table(rows, 28))


class ContactTab:
    """The net contact wrench on one link, and the size of every contact's force."""

    def __init__(self, gui: Any, robot: Robot) -> None:
        links = sorted(robot.link_names)
        self.choices = (_choice(gui, "Contact on", links, "l_forearm"),)
        self._forces = Chart(gui, 3, Companion.BAND, least=2.0, height=150)
        self._force_numbers = gui.add_html("")
        self._moments = Chart(gui, 3, Companion.NONE, least=0.5, height=110)
        self._numbers = gui.add_html("")
        self.clear()

    def draw(self, scenes: Sequence[Scene]) -> None:
        """Show the window."""
        wrenches, deviations = _wrenches_on(self.choices[0].value, scenes)
        ages = _ages(scenes)
        self._forces.show(ages, wrenches[:, :3], deviations)
        self._moments.show(ages, wrenches[:, 3:])
        self._show_numbers(wrenches[-1].tolist(), deviations[-1].tolist(), scenes[-1])

    def clear(self) -> None:
        """Show nothing."""
        self._forces.clear()
        self._moments.clear()
        self._show_numbers(_NO_NUMBERS, _NO_NUMBERS, None)

    def _show_numbers(
        self, wrench: Sequence[float], force_sd: Sequence[float], scene: Scene | None
    ) -> None:
        forces = [number(wrench[axis], 1, force_sd[axis]) for axis in range(3)]
        moments = [number(moment, 2) for moment in wrench[3:]]
        self._force_numbers.content = block(_by_axis("Force (N)", forces))
        contacts = _contact_table(scene) if scene else ""
        self._numbers.content = block(_by_axis("Moment (Nm)", moments) + contacts)


def _wrenches_on(link: str, scenes: Sequence[Scene]) -> tuple[Array, Array]:
    """The sum of a link's contact wrenches, (n, 6), and its force's deviations, (n, 3).

    Each moment is about its own contact's point. Both are NaN with no measured contact.
    """
    wrenches = np.zeros((len(scenes), 6))
    variances = np.zeros((len(scenes), 3))
    is_touched = np.zeros(len(scenes), dtype=bool)
    for cycle, scene in enumerate(scenes):
        for contact, error in zip(scene.contacts, scene.contact_sd, strict=True):
            if contact[0] == link and not is_unmeasured(contact):
                wrenches[cycle] += contact[2]
                variances[cycle] += np.square(error[0])
                is_touched[cycle] = True
    wrenches[~is_touched] = np.nan
    return wrenches, np.sqrt(variances)


def _by_axis(title: str, values: Sequence[str]) -> str:
    cells = "".join(
        f'<td style="color:{colour}">{axis} {value}</td>'
        for axis, value, colour in zip(AXES, values, COLOURS, strict=True)
    )
    return table([f"<tr><td><b>{title}</b></td>{cells}</tr>"])


def _contact_table(scene: Scene) -> str:
    rows = [header("Link", "Force (N)", "Source")]
    for contact, error in zip(scene.contacts, scene.contact_sd, strict=True):
        link, _, wrench, _, source = contact
        force_sd, point_sd, ambiguous = error
        size = math.hypot(*wrench[:3])
        along = math.hypot(*np.multiply(wrench[:3], force_sd)) / max(size, 1e-9)
        origin = source_text(source, point_sd, ambiguous)
        force = "unknown" if is_unmeasured(contact) else number(size, 1, along)
        rows.append(row(link, force, origin))
    columns = '<col style="width:27%"><col style="width:25%">'
    return "<p></p>" + table([columns, *rows])
