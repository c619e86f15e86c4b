"""The page's buttons.

Each sends one RPC command and shows its reply, a refusal above all.
"""

import threading
from collections.abc import Callable
from typing import Any

from wbd_node.contacts.contact import TOUCH_SOURCES, UNKNOWNS
from wbd_node.model.icub import SENSOR_GROUPS
from wbd_node.model.robot import Robot
from wbd_node.transport import network
from wbd_node.view.markup import AMBER, GREEN, GREY, RED, block, notice
from wbd_node.wire.bottle import Items, fields, parse_bottle

REPLY_TIMEOUT = 20.0  # s; a calibration waits for stillness
_NOTHING = "none"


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
        self._show("Replies appear here.", GREY)

    def add(self, label: str, request: Callable[[], Items]) -> None:
        """Add a button, which sends what `request` gives when it is pressed."""

        def pressed(_: object) -> None:
            self._show(f"{label}: waiting for the reply", AMBER)
            with self.busy:
                reply = network.ask(self._port, request(), REPLY_TIMEOUT)
            self._show(*_outcome(label, reply))

        self._gui.add_button(label).on_click(pressed)

    def _show(self, message: str, colour: str) -> None:
        self._outcome.content = notice(message, colour, lines=2)


def _outcome(label: str, reply: Items | None) -> tuple[str, str]:
    if not reply:
        return f"{label}: no answer", RED
    if reply[0] != "ok":
        reason = str(reply[-1]).partition(" Valid choices")[0]
        return f"{label} refused: {reason}", RED
    found = fields(reply)
    warnings = [*found.get("warnings", ()), *found.get("warning", ())]
    return "; ".join([f"{label}: done", *warnings]), AMBER if warnings else GREEN


class NodeControls:
    """The node's F/T offsets and contact hypotheses."""

    def __init__(self, gui: Any, robot: Robot, node_rpc: str) -> None:
        self._node_rpc = node_rpc
        self._buttons = Buttons(gui, node_rpc)
        add = self._buttons.add
        with gui.add_folder("F/T offsets"):
            sensors = gui.add_dropdown("Sensors", tuple(SENSOR_GROUPS))
            add("Calibrate", lambda: ["offsets", "calibrate", sensors.value])
            add("Undo calibration", lambda: ["offsets", "undo"])
        with gui.add_folder("Contact hypotheses"):
            self._presets = gui.add_dropdown("Preset", ("pole",))
            add("Use preset", lambda: ["contacts", "preset", self._presets.value])
            add("Add hypothesis", _HypothesisForm(gui, robot).request)
            self._listed = gui.add_dropdown("Hypothesis", (_NOTHING,))
            add("Remove hypothesis", self._removal)

    def refresh(self) -> None:
        """List the node's hypotheses again: others may change them too."""
        if not self._buttons.busy.acquire(blocking=False):
            return
        try:
            reply = network.ask(self._node_rpc, ["contacts", "list"])
        finally:
            self._buttons.busy.release()
        if not reply:
            return
        labels = _hypothesis_labels(reply)
        if labels != self._listed.options:
            self._listed.options = labels
            self._listed.value = labels[0]
        if presets := fields(reply).get("presets"):
            self._presets.options = tuple(presets)

    def _removal(self) -> Items:
        number = self._listed.value.split(":")[0]
        return ["contacts", "remove", *parse_bottle(number)]


def _hypothesis_labels(reply: Items) -> tuple[str, ...]:
    """The newest first. Touches come and go by themselves, and are left out."""
    contacts = [
        fields(item)
        for item in reversed(reply)
        if isinstance(item, list) and item[0] == "contact"
    ]
    labels = tuple(
        f"{contact['id'][0]}: {contact['frame'][0]} ({contact['source'][0]})"
        for contact in contacts
        if contact["source"][0] not in TOUCH_SOURCES
    )
    return labels or (_NOTHING,)


class _HypothesisForm:
    """The fields of `contacts add`."""

    def __init__(self, gui: Any, robot: Robot) -> None:
        frame = "l_forearm" if robot.has_frame("l_forearm") else robot.link_names[-1]
        self._frame = gui.add_text("Frame", frame)
        self._kind = gui.add_dropdown("Kind", tuple(UNKNOWNS))
        self._point = gui.add_vector3("Point (m)", (0.0, 0.0, 0.0), step=0.01)
        self._vector = gui.add_vector3(
            "Direction", (0.0, 0.0, 1.0), step=0.1, disabled=True
        )
        self._kind.on_update(self._describe_vector)

    def request(self) -> Items:
        """The command that adds what the fields say."""
        kind = self._kind.value
        words = ["contacts", "add", self._frame.value.strip(), kind]
        words += ["point", *self._point.value]
        if kind == "normal":
            words += ["direction", *self._vector.value]
        elif kind == "known":
            words += ["value", *self._vector.value, 0.0, 0.0, 0.0]
        return words

    def _describe_vector(self, _: object) -> None:
        self._vector.disabled = self._kind.value not in ("normal", "known")
        self._vector.label = "Force (N)" if self._kind.value == "known" else "Direction"


def add_pushes(gui: Any, robot: Robot, simulator_rpc: str) -> None:
    """Add the controls that push a link of the simulated robot."""
    buttons = Buttons(gui, simulator_rpc)
    links = tuple(sorted(robot.link_names))
    initial = "r_hand" if "r_hand" in links else links[0]
    link = gui.add_dropdown("Link", links, initial_value=initial)
    force = gui.add_vector3(
        "Push (N)", (0.0, 10.0, 0.0), step=1.0, hint="In the link's axes, at its origin"
    )
    buttons.add("Push", lambda: ["push", link.value, *force.value])
    buttons.add("Release", lambda: ["release"])
    note = (
        "The skin does not feel this push. It shows at its subgraph's assumed contact, "
        "unless the node locates contacts or has a hypothesis on that link."
    )
    gui.add_html(block(note))
