"""The page's buttons.

Each sends one RPC command and shows its reply, a refusal above all.
"""

import threading
from typing import Any

from wbd_node.contacts.contact import UNKNOWNS
from wbd_node.model.icub import SENSOR_GROUPS
from wbd_node.model.robot import Robot
from wbd_node.transport import network
from wbd_node.view.health import AMBER, GREEN, RED, notice
from wbd_node.wire.bottle import Items, fields, parse_bottle

REPLY_TIMEOUT = 20.0  # s; a calibration waits for stillness
_NOTHING = "none"


class Controls:
    """`outcome` is the HTML element that shows replies."""

    def __init__(self, gui: Any, robot: Robot, node_rpc: str, outcome: Any) -> None:
        self._gui, self._node_rpc, self._outcome = gui, node_rpc, outcome
        self._busy = threading.Lock()
        with gui.add_folder("F/T offsets"):
            sensors = gui.add_dropdown("Sensors", tuple(SENSOR_GROUPS))
            self.button("Calibrate", lambda: ["offsets", "calibrate", sensors.value])
            self.button("Undo calibration", lambda: ["offsets", "undo"])
        with gui.add_folder("Contact hypotheses"):
            self._presets = gui.add_dropdown("Preset", ("pole",))
            self.button(
                "Use preset", lambda: ["contacts", "preset", self._presets.value]
            )
            frame = gui.add_text(
                "Frame",
                "l_forearm" if robot.has_frame("l_forearm") else robot.link_names[-1],
            )
            kind = gui.add_dropdown("Kind", tuple(UNKNOWNS))
            point = gui.add_vector3("Point (m)", (0.0, 0.0, 0.0), step=0.01)
            vector = gui.add_vector3(
                "Direction", (0.0, 0.0, 1.0), step=0.1, visible=False
            )

            def describe_vector(_: object) -> None:
                vector.visible = kind.value in ("normal", "known")
                vector.label = "Direction" if kind.value == "normal" else "Force (N)"

            def add() -> Items:
                extra = {
                    "normal": ["direction", *vector.value],
                    "known": ["value", *vector.value, 0.0, 0.0, 0.0],
                }
                return [
                    "contacts",
                    "add",
                    frame.value.strip(),
                    kind.value,
                    "point",
                    *point.value,
                    *extra.get(kind.value, []),
                ]

            kind.on_update(describe_vector)
            self.button("Add hypothesis", add)
            self._listed = gui.add_dropdown("Hypothesis", (_NOTHING,))
            self.button(
                "Remove hypothesis",
                lambda: [
                    "contacts",
                    "remove",
                    *parse_bottle(self._listed.value.split(":")[0]),
                ],
            )

    def add_pushes(self, robot: Robot, simulator_rpc: str) -> None:
        links = tuple(sorted(robot.link_names))
        link = self._gui.add_dropdown(
            "Link", links, initial_value="r_hand" if "r_hand" in links else links[0]
        )
        force = self._gui.add_vector3(
            "Push (N)",
            (0.0, 10.0, 0.0),
            step=1.0,
            hint="In the link's axes, at its origin",
        )
        self.button("Push", lambda: ["push", link.value, *force.value], simulator_rpc)
        self.button("Release", lambda: ["release"], simulator_rpc)
        self._gui.add_markdown(
            "The skin does not feel this push, so it shows at its subgraph's "
            "assumed contact "
            "until you add a hypothesis on that link."
        )

    def button(self, label: str, request: Any, port: str | None = None) -> None:
        def pressed(_: object) -> None:
            self._outcome.content = notice(f"{label}: waiting for the reply", AMBER)
            with self._busy:
                self._report(
                    label, network.ask(port or self._node_rpc, request(), REPLY_TIMEOUT)
                )
            self.refresh()

        self._gui.add_button(label).on_click(pressed)

    def refresh(self) -> None:
        """Others may change the hypotheses too."""
        if not self._busy.acquire(blocking=False):
            return
        try:
            reply = network.ask(self._node_rpc, ["contacts", "list"]) or []
        finally:
            self._busy.release()
        contacts = [
            fields(item)
            for item in reply
            if isinstance(item, list) and item[0] == "contact"
        ]
        labels = [
            f"{c['id'][0]}: {c['frame'][0]} ({c['source'][0]})"
            for c in contacts
            if c["source"] != ["skin"]
        ]
        for choice, options in (
            (self._listed, labels[::-1] or [_NOTHING]),
            (self._presets, fields(reply).get("presets")),
        ):
            if reply and tuple(options or ()) != choice.options:
                choice.options = tuple(options or ())
                if choice is self._listed:
                    choice.value = choice.options[0]

    def _report(self, label: str, reply: Items | None) -> None:
        if not reply:
            self._outcome.content = notice(f"{label}: no answer", RED)
        elif reply[0] != "ok":
            self._outcome.content = notice(
                f"{label} refused: {str(reply[-1]).partition(' Valid choices')[0]}", RED
            )
        else:
            warnings = [
                *fields(reply).get("warnings", ()),
                *fields(reply).get("warning", ()),
            ]
            self._outcome.content = notice(
                "; ".join([f"{label}: done", *warnings]), AMBER if warnings else GREEN
            )
