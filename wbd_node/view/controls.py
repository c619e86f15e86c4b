"""The page's controls of the node and of the simulator."""

from collections.abc import Callable, Mapping
from typing import Any

from wbd_node.contacts.contact import UNKNOWNS
from wbd_node.messages.snapshot import Scene
from wbd_node.model.icub import SENSOR_GROUPS
from wbd_node.model.robot import Robot
from wbd_node.transport import network
from wbd_node.view.buttons import Buttons, Outcome, is_done, outcome_of
from wbd_node.view.markup import AMBER, GREEN, RED, block
from wbd_node.wire.bottle import OK, Items, fields

_NO_CHOICE = "none chosen"


class NodeControls:
    """The node's F/T offsets and contact hypotheses."""

    def __init__(self, gui: Any, robot: Robot, node_rpc: str) -> None:
        self._node_rpc = node_rpc
        self._is_calibrating = False
        # A slow browser may send the two halves of a double click far apart.
        self._added: tuple[Items, str] = ([], "")  # the last request, and its label
        self._removed = ""
        self._buttons = buttons = Buttons(gui, node_rpc)
        with gui.add_folder("F/T offsets"):
            self._sensors = gui.add_dropdown("Sensors", tuple(SENSOR_GROUPS))
            buttons.add("Calibrate", self._calibrate)
            buttons.add_command("Undo calibration", lambda: ["offsets", "undo"])
        with gui.add_folder("Contact hypotheses"):
            self._presets = gui.add_dropdown("Preset", ("pole",))
            buttons.add_command(
                "Use preset", lambda: ["contacts", "preset", self._presets.value]
            )
            self._form = _HypothesisForm(gui, robot)
            buttons.add("Add hypothesis", self._add)
            self._listed = gui.add_dropdown("Hypothesis", (_NO_CHOICE,))
            buttons.add("Remove hypothesis", self._remove)

    def refresh(self) -> None:
        """Follow a calibration, and the node's hypotheses: others may change them."""
        if not self._buttons.busy.acquire(blocking=False):
            return
        try:
            self._list_hypotheses()
            if self._is_calibrating and (job := self._calibration()):
                self._buttons.show(*self._progress(job))
        finally:
            self._buttons.busy.release()

    def _calibrate(self) -> Outcome:
        reply = self._buttons.ask(["offsets", "calibrate", self._sensors.value])
        # On a slow clock the reply comes first, and the calibration goes on.
        job = {} if is_done(reply) else self._calibration()
        if _is_commanded(job) and job["state"] == ["waiting"]:
            return self._progress(job)
        self._is_calibrating = False
        return outcome_of("Calibrate", reply)

    def _calibration(self) -> Mapping[str, Any]:
        reply = network.ask(self._node_rpc, ["offsets", "show"])
        return fields(fields(reply or []).get("calibration", []))

    def _progress(self, job: Mapping[str, Any]) -> Outcome:
        state = job["state"][0] if _is_commanded(job) else "unknown"
        self._is_calibrating = state == "waiting"
        if state == "waiting":
            return f"Calibrate: still running; {job['reason'][0]}", AMBER
        if state == "done":
            return outcome_of("Calibrate", [OK, ["warnings", *job["warnings"]]])
        if state == "refused":
            return f"Calibrate refused: the old offsets stay: {job['reason'][0]}", RED
        return "Calibrate: the node has begun anew, so the result is unknown", AMBER

    def _list_hypotheses(self) -> None:
        reply = network.ask(self._node_rpc, ["contacts", "list"])
        if not reply:
            return
        labels = (_NO_CHOICE, *_own_hypotheses(reply))
        if labels != self._listed.options:
            chosen = self._listed.value
            self._listed.options = labels
            self._listed.value = chosen if chosen in labels else _NO_CHOICE
        if presets := fields(reply).get("presets"):
            self._presets.options = tuple(presets)

    def _add(self) -> Outcome:
        request = self._form.request()
        self._list_hypotheses()
        if request == self._added[0] and self._added[1] in self._listed.options:
            return "Add hypothesis: done already", GREEN
        reply = self._buttons.ask(request)
        self._list_hypotheses()
        if is_done(reply) and self._listed.options[1:]:
            self._added = request, self._listed.options[1]  # the newest
        return outcome_of("Add hypothesis", reply)

    def _remove(self) -> Outcome:
        if self._listed.value == _NO_CHOICE:
            last = self._removed and f". Last, it {self._removed}"
            return f"Remove hypothesis: choose one first{last}", AMBER
        number, _, description = self._listed.value.partition(": ")
        self._listed.value = _NO_CHOICE
        reply = self._buttons.ask(["contacts", "remove", int(number)])
        if is_done(reply):
            self._removed = f"removed {description}"
        return outcome_of("Remove hypothesis", reply, self._removed)


def _is_commanded(job: Mapping[str, Any]) -> bool:
    """Whether a calibration was asked for, and is not the node's own."""
    return job.get("automatic") == [0]


def _own_hypotheses(reply: Items) -> list[str]:
    """The newest first. The node relies on its supports and its assumed contacts."""
    labels = []
    for item in reversed(reply):
        contact = fields(item) if isinstance(item, list) else {}
        if contact.get("source") == ["user"]:
            point = ", ".join(f"{metres:g}" for metres in contact["point"])
            what = f"{contact['kind'][0]} on {contact['link'][0]} at ({point}) m"
            labels.append(f"{contact['id'][0]}: {what}")
    return labels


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


def add_pushes(
    gui: Any, robot: Robot, simulator_rpc: str, newest: Callable[[], Scene | None]
) -> None:
    """Add the controls that push a link of the simulated robot.

    `newest` gives the node's newest scene, if there is one.
    """
    buttons = Buttons(gui, simulator_rpc)
    links = tuple(sorted(robot.link_names))
    initial = "r_hand" if "r_hand" in links else links[0]
    link = gui.add_dropdown("Link", links, initial_value=initial)
    force = gui.add_vector3(
        "Push (N)", (0.0, 10.0, 0.0), step=1.0, hint="In the link's axes, at its origin"
    )

    def push() -> Outcome:
        reply = buttons.ask(["push", link.value, *force.value])
        scene = newest()
        support = _support_beside(link.value, scene) if scene else None
        if not is_done(reply) or support is None:
            return outcome_of("Push", reply)
        unfelt = (
            f"Push: applied, but the node cannot feel it: no F/T sensor lies between "
            f"{link.value} and the support on {support}"
        )
        return unfelt, AMBER

    buttons.add("Push", push)
    buttons.add_command("Release", lambda: ["release"])
    note = (
        "The skin does not feel this push. It shows at its subgraph's assumed contact, "
        "unless the node locates contacts or has a hypothesis on that link."
    )
    gui.add_html(block(note))


def _support_beside(link: str, scene: Scene) -> str | None:
    """The link of a support in the same subgraph, which takes up any push there."""
    subgraphs = scene.subgraph_of_link
    for other, *_, source in scene.contacts:
        if source == "support" and subgraphs[other] == subgraphs[link]:
            return other
    return None
