"""The node's own RPC commands.

A reply is `[ok]` with `(key value ...)` groups, or `[fail] "reason"`.
"""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

from wbd_node.calibration.online import OnlineIdentification
from wbd_node.contacts.contact import TOUCH_SOURCES, UNKNOWNS, Contact
from wbd_node.errors import InputError, WbdError, unknown
from wbd_node.estimation.estimate import ContactWrench, Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.estimation.offset_job import JobState, OffsetJob
from wbd_node.estimation.stored_offsets import offsets_file
from wbd_node.messages.graphviz import to_graphviz
from wbd_node.model.icub import SENSOR_GROUPS
from wbd_node.model.surface import reduce_surface
from wbd_node.node.status import job_items
from wbd_node.sensing.correction import write_calibration
from wbd_node.settings.schema import Hypothesis, SkinMode
from wbd_node.settings.validation import validate
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import FAIL, MANY, OK, Items

_VECTOR_SIZES = {"point": 3, "direction": 3, "value": 6}

log = logging.getLogger("wbd_node")

# Runs a function on the loop's thread, between two cycles, and returns its result.
OnLoop = Callable[[Callable[[], Any]], Any]


@dataclass(frozen=True)
class RpcCommand:
    """One RPC command.

    Attributes:
        usage, purpose: Its arguments and what it does, for `help`.
        handler: It runs whole between two cycles, unless the command `waits`.
        waits: If so, the handler runs on the RPC thread and visits the loop itself.
    """

    usage: str
    purpose: str
    handler: Callable[[Arguments], Items]
    waits: bool = False


class Commands:
    """The commands on one estimator.

    Attributes:
        table: Every command by its one or two words, in the order of `help`.
    """

    def __init__(
        self,
        estimator: Estimator,
        on_loop: OnLoop,
        status: Callable[[], Items],
        stop: Callable[[], None],
    ) -> None:
        self.estimator = estimator
        self.on_loop = on_loop
        self.identification = OnlineIdentification(estimator)
        self.table = {
            **self._state_commands(status),
            **self._contact_commands(),
            **self._offset_commands(),
            **self._source_commands(),
            **self._identification_commands(),
            "quit": RpcCommand("", "stop the node", _plain(stop)),
        }

    def knows(self, word: object) -> bool:
        """Whether any command begins with this word."""
        return any(word == name.split()[0] for name in self.table)

    def execute(self, request: Items) -> Items:
        """The reply to a request. It is called on an RPC thread."""
        try:
            name = self._name_of(request)
            command = self.table[name]
            arguments = Arguments(request[len(name.split()) :])
            run = partial(command.handler, arguments)
            return [OK, *(run() if command.waits else self.on_loop(run))]
        except WbdError as error:
            return [FAIL, str(error)]

    def help(self, words: Sequence[object]) -> Items:
        """A line for each command that begins with these words."""
        lines = [
            f"{name} {command.usage}".rstrip() + f": {command.purpose}"
            for name, command in self.table.items()
            if name.split()[: len(words)] == list(words)
        ]
        return [MANY, lines]

    def select_sensors(self, selector: str) -> list[int]:
        """The indices of a group's sensors, or of one sensor."""
        robot = self.estimator.robot
        if selector in SENSOR_GROUPS:
            mark = SENSOR_GROUPS[selector]
            return [i for i, name in enumerate(robot.sensor_names) if mark in name]
        sensor = robot.find_sensor(selector)
        if sensor is None:
            raise unknown(
                "sensor or group", selector, [*SENSOR_GROUPS, *robot.sensor_names]
            )
        return [sensor]

    def start_calibration(
        self, selector: str, supports: Sequence[str] | None, samples: int | None = None
    ) -> OffsetJob:
        """Begin to find the selected sensors' offsets; see `await_calibration`."""
        sensors = self.select_sensors(selector)
        job: OffsetJob = self.on_loop(
            lambda: self.estimator.offsets.start(sensors, supports, samples)
        )
        return job

    def await_calibration(self, job: OffsetJob) -> None:
        """Raises if the calibration is refused."""
        settings = self.estimator.settings.offsets
        deadline = time.monotonic() + settings.timeout + 2 * settings.still_seconds + 1
        while self.on_loop(lambda: job.state) is JobState.WAITING:
            if time.monotonic() > deadline:
                raise WbdError(
                    "the robot's clock is slow or paused; the calibration goes "
                    "on: see `offsets show`"
                )
            time.sleep(0.05)
        if job.state is JobState.REFUSED:
            raise WbdError(f"refused, and the old offsets stay: {job.reason}")

    def _state_commands(self, status: Callable[[], Items]) -> dict[str, RpcCommand]:
        return {
            "status": RpcCommand(
                "", "state, each input's health and age, cycle times", _plain(status)
            ),
            "joints": RpcCommand(
                "",
                "joint names, in the order of torques:o",
                _plain(lambda: [["joints", *self.estimator.joint_names]]),
            ),
            "eog": RpcCommand(
                "",
                "the graph now: links, sensors, contacts, rank, residual",
                _plain(self._eog),
            ),
            "eog dot": RpcCommand(
                "",
                "the graph as Graphviz text",
                _plain(lambda: [["dot", to_graphviz(self._latest())]]),
            ),
        }

    def _contact_commands(self) -> dict[str, RpcCommand]:
        contacts = self.estimator.contacts
        add_usage = (
            "<frame> wrench|force|normal|known [point x y z] [direction x y z] "
            "[value fx fy fz mx my mz]"
        )
        return {
            "contacts list": RpcCommand(
                "", "every hypothesis and touch", _plain(self._list)
            ),
            "contacts add": RpcCommand(
                add_usage,
                "add a hypothesis, with vectors in <frame>; returns its id",
                self._add,
            ),
            "contacts remove": RpcCommand("<id>", "remove a hypothesis", self._remove),
            "contacts reset": RpcCommand(
                "",
                "return to the contacts in the settings",
                _plain(lambda: self._replace_contacts(contacts.reset)),
            ),
            "contacts preset": RpcCommand(
                "|".join(contacts.presets), "replace all hypotheses", self._preset
            ),
            "contacts locate": RpcCommand(
                "on|off",
                "place the contacts that no skin feels by the F/T sensors",
                self._locate,
                waits=True,
            ),
            "skin on": RpcCommand(
                "", "let touches move the contacts", self._setter("skin.enabled", True)
            ),
            "skin off": RpcCommand(
                "", "ignore the skin", self._setter("skin.enabled", False)
            ),
            "skin mode": RpcCommand(
                "|".join(get_args(SkinMode)),
                "what the skin contributes",
                self._skin_mode,
            ),
        }

    def _offset_commands(self) -> dict[str, RpcCommand]:
        offsets = self.estimator.offsets
        return {
            "offsets calibrate": RpcCommand(
                "[all|arms|legs|feet|<sensor>] [<support>...]",
                "find the F/T offsets; replies when done",
                self._calibrate,
                waits=True,
            ),
            "offsets show": RpcCommand(
                "",
                "the offsets in use, and the last calibration",
                _plain(self._show_offsets),
            ),
            "offsets undo": RpcCommand(
                "", "return to the offsets before the last change", _plain(offsets.undo)
            ),
            "offsets save": RpcCommand(
                "",
                "write them to the file named in the settings",
                _plain(self._save),
                waits=True,
            ),
        }

    def _source_commands(self) -> dict[str, RpcCommand]:
        return {
            "sensor off": RpcCommand(
                "<sensor|imu>", "do without it", partial(self._switch, on=False)
            ),
            "sensor on": RpcCommand(
                "<sensor|imu>", "use it again", partial(self._switch, on=True)
            ),
            "encoder hold": RpcCommand(
                "<joint> <radians>", "take this angle for a broken encoder", self._hold
            ),
            "encoder release": RpcCommand("<joint>", "read it again", self._release),
            "trust": RpcCommand(
                "<tilt|offsets|source>",
                "vouch for something unusual that keeps a part from being fed",
                self._trust,
            ),
        }

    def _identification_commands(self) -> dict[str, RpcCommand]:
        identification = self.identification
        return {
            "identify start": RpcCommand(
                "",
                "begin to identify the inertial parameters",
                _plain(identification.start),
                waits=True,
            ),
            "identify stop": RpcCommand(
                "",
                "stop collecting; what was learnt is kept",
                _plain(identification.stop),
            ),
            "identify status": RpcCommand(
                "",
                "samples, rank and residuals so far",
                _plain(identification.status),
                waits=True,
            ),
            "identify apply": RpcCommand(
                "",
                "use what was identified",
                _plain(lambda: identification.apply(self.on_loop)),
                waits=True,
            ),
            "identify revert": RpcCommand(
                "", "return to the URDF's parameters", _plain(identification.revert)
            ),
        }

    def _name_of(self, request: Items) -> str:
        """The command with which a request begins; two words win over one."""
        for words in (request[:2], request[:1]):
            name = " ".join(map(str, words))
            if name in self.table and name.split() == words:
                return name
        first = [item for item in request[:2] if isinstance(item, str)][:1]
        related = [name for name in self.table if name.split()[:1] == first]
        asked = " ".join(map(str, request[:2]))
        raise unknown("command", asked, related or ["help", "calib", *self.table])

    def _latest(self) -> Estimate:
        if self.estimator.latest is None:
            raise WbdError("there is no estimate yet")
        return self.estimator.latest

    def _setter(self, key: str, value: object) -> Callable[[Arguments], Items]:
        return _plain(lambda: self.estimator.configure({key: value}))

    def _eog(self) -> Items:
        return [
            [
                "subgraph",
                ["links", *subgraph.links],
                ["sensors", *subgraph.sensors],
                ["contacts", *map(_contact_items, subgraph.contacts)],
                ["unknowns", subgraph.unknowns],
                ["rank", subgraph.rank],
                ["residual", *subgraph.residual.round(4).tolist()],
            ]
            for subgraph in self._latest().subgraphs
        ]

    def _list(self) -> Items:
        estimator = self.estimator
        graph = estimator.latest.graph if estimator.latest else []
        in_graph = {c.id: c for subgraph in graph for c in subgraph.contacts}
        listed = {c.id: in_graph.get(c.id, c) for c in estimator.contacts.current}
        listed |= {c.id: c for c in in_graph.values() if c.source in TOUCH_SOURCES}
        rows: Items = [
            [
                "contact",
                ["id", contact.id],
                ["frame", contact.frame],
                ["link", estimator.robot.link_names[contact.link]],
                ["kind", contact.kind],
                ["source", contact.source],
                ["point", *(round(x, 5) for x in contact.point)],
                ["active", int(contact.id in in_graph)],
                *_place_items(contact),
            ]
            for contact in listed.values()
        ]
        return [*rows, ["presets", *estimator.contacts.presets]]

    def _add(self, arguments: Arguments) -> Items:
        fields: dict[str, Any] = {
            "frame": arguments.word("a frame"),
            "kind": arguments.word("contact kind", UNKNOWNS),
        }
        arguments.open_groups(_VECTOR_SIZES)
        while arguments:
            key = arguments.word("option", _VECTOR_SIZES)
            fields[key] = arguments.numbers(key, _VECTOR_SIZES[key])
        contacts = self.estimator.contacts
        contact_id = contacts.add(validate(Hypothesis, fields, "hypothesis"))
        reply: Items = [["id", contact_id]]
        unknowns = self._unknowns_beside(contacts.current[-1])
        if unknowns > 6:
            warning = (
                f"its subgraph now has {unknowns} unknowns for 6 equations: "
                "they share the load"
            )
            reply.append(["warning", warning])
        return reply

    def _unknowns_beside(self, contact: Contact) -> int:
        """Those of all the declared contacts in its piece, its own too."""
        pieces = self.estimator.robot.piece_of_link
        return sum(
            UNKNOWNS[other.kind]
            for other in self.estimator.contacts.current
            if other.source != "assumed" and pieces[other.link] == pieces[contact.link]
        )

    def _remove(self, arguments: Arguments) -> Items:
        contact_id = arguments.integer("a contact's id")
        arguments.end()
        contacts = self.estimator.contacts
        removed = next((c for c in contacts.current if c.id == contact_id), None)
        contacts.remove(contact_id)
        if removed is None or removed.source != "assumed":
            return []
        warning = (
            f"{removed.frame} was an assumed contact: with no other in its subgraph, "
            "a push that no skin feels is missed there. `contacts reset` restores it"
        )
        return [["warning", warning]]

    def _preset(self, arguments: Arguments) -> Items:
        name = arguments.word("preset", self.estimator.contacts.presets)
        arguments.end()
        return self._replace_contacts(partial(self.estimator.contacts.use_preset, name))

    def _replace_contacts(self, replace: Callable[[], None]) -> Items:
        """Warn of the user's hypotheses that are lost."""

        def own() -> list[tuple[str, str, tuple[float, ...]]]:
            current = self.estimator.contacts.current
            return [
                (c.kind, c.frame, (*c.point,)) for c in current if c.source == "user"
            ]

        before = own()
        replace()
        kept = own()
        lost = [f"{key[0]} on {key[1]}" for key in before if key not in kept]
        return [["warning", f"hypotheses dropped: {', '.join(lost)}"]] if lost else []

    def _locate(self, arguments: Arguments) -> Items:
        is_on = arguments.word("switch", ("on", "off")) == "on"
        arguments.end()
        estimator = self.estimator
        if is_on and estimator.locator is None:
            surface = reduce_surface(estimator.robot)
            self.on_loop(lambda: estimator.use_surface(surface))
        self.on_loop(lambda: estimator.configure({"contacts.locate": is_on}))
        warning = estimator.locator and estimator.locator.surface.warning
        return [["warning", warning]] if is_on and warning else []

    def _skin_mode(self, arguments: Arguments) -> Items:
        mode = arguments.word("skin mode", get_args(SkinMode))
        arguments.end()
        self.estimator.configure({"skin.mode": mode})
        return []

    def _switch(self, arguments: Arguments, *, on: bool) -> Items:
        robot = self.estimator.robot
        name = robot.six_axis_source(arguments.word("an F/T sensor, or imu"))
        arguments.end()
        listed = map(robot.six_axis_source, self.estimator.settings.health.disabled)
        others = [other for other in listed if other != name]
        self.estimator.configure({"health.disabled": others if on else [*others, name]})
        log.warning("%s is turned %s, by command", name, "on" if on else "off")
        return []

    def _hold(self, arguments: Arguments) -> Items:
        joint = arguments.word("joint", self.estimator.joint_names)
        angle = arguments.number("an angle in radians")
        arguments.end()
        held = self.estimator.settings.health.broken_encoders | {joint: angle}
        self.estimator.configure({"health.broken_encoders": held})
        log.warning("%s is held at %g rad, by command", joint, angle)
        return []

    def _release(self, arguments: Arguments) -> Items:
        held = dict(self.estimator.settings.health.broken_encoders)
        joint = arguments.word("held joint", held)
        arguments.end()
        del held[joint]
        self.estimator.configure({"health.broken_encoders": held})
        log.warning("%s is read again, by command", joint)
        return []

    def _trust(self, arguments: Arguments) -> Items:
        name = arguments.word("tilt, offsets, or the name of a part or sensor")
        arguments.end()
        self.estimator.monitor.vouch(name)
        return []

    def _calibrate(self, arguments: Arguments) -> Items:
        selector = arguments.word("a sensor or group") if arguments else "all"
        supports = [arguments.word("a frame") for _ in range(len(arguments))]
        job = self.start_calibration(selector, supports or None)
        self.await_calibration(job)
        return job_items(job)

    def _show_offsets(self) -> Items:
        offsets = self.estimator.offsets
        rows = zip(
            self.estimator.sensor_names,
            offsets.correction.offsets.tolist(),
            offsets.correction.has_offset,
            strict=True,
        )
        return [
            ["offsets", *([name, *row] for name, row, has in rows if has)],
            ["calibration", *job_items(offsets.last_job)],
        ]

    def _save(self) -> Items:
        if self.identification.applied:
            raise InputError(
                "these offsets suit the identified model, which a restart loses: "
                "`identify revert` first"
            )
        path = offsets_file(self.estimator.settings)
        correction = self.estimator.offsets.correction
        sensors = self.on_loop(
            lambda: {
                name: correction.describe(i)
                for i, name in enumerate(self.estimator.sensor_names)
            }
        )
        if all(sensor.offset is None for sensor in sensors.values()):
            raise InputError("there are no offsets to save yet")
        write_calibration(path, sensors)
        return [["file", str(path)]]


def _plain(action: Callable[[], Items | None]) -> Callable[[Arguments], Items]:
    """A handler for a command that takes no arguments."""

    def handle(arguments: Arguments) -> Items:
        arguments.end()
        return action() or []

    return handle


def _contact_items(contact: ContactWrench) -> Items:
    return [
        ["id", contact.id],
        ["link", contact.link],
        ["kind", contact.kind],
        ["source", contact.source],
        ["point", *contact.point.round(5).tolist()],
        ["wrench", *contact.wrench.round(4).tolist()],
        *_place_items(contact),
    ]


def _place_items(contact: Contact | ContactWrench) -> Items:
    """How sure the place is; nothing for a contact that locating has no say in."""
    if contact.source != "located" and not contact.ambiguous:
        return []
    return [
        ["point_sd", round(contact.point_sd, 5)],
        ["ambiguous", int(contact.ambiguous)],
    ]
