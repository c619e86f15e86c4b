"""The RPC commands on the contacts, the skin and the graph."""

from collections.abc import Callable
from functools import partial
from typing import Any, get_args

from wbd_node.contacts.contact import TOUCH_SOURCES, UNKNOWNS, Contact
from wbd_node.errors import WbdError
from wbd_node.estimation.estimate import ContactWrench, Estimate
from wbd_node.messages.graphviz import to_graphviz
from wbd_node.model.surface import reduce_surface
from wbd_node.node.commands.command import OnLoop, RpcCommand, plain
from wbd_node.pipeline.estimator import Estimator
from wbd_node.settings.schema import Hypothesis, SkinMode
from wbd_node.settings.validation import validate
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import Items

_VECTOR_SIZES = {"point": 3, "direction": 3, "value": 6}


class ContactCommands:
    """`eog`, `contacts` and `skin`."""

    def __init__(self, estimator: Estimator, on_loop: OnLoop) -> None:
        self._estimator = estimator
        self._on_loop = on_loop

    def table(self) -> dict[str, RpcCommand]:
        """The commands by name, in the order of `help`."""
        contacts = self._estimator.contacts
        add_usage = (
            "<frame> wrench|force|normal|known [point x y z] [direction x y z] "
            "[value fx fy fz mx my mz]"
        )
        return {
            "eog": RpcCommand(
                "",
                "the graph now: links, sensors, contacts, rank, residual",
                plain(self._eog),
            ),
            "eog dot": RpcCommand(
                "",
                "the graph as Graphviz text",
                plain(lambda: [["dot", to_graphviz(self._latest())]]),
            ),
            "contacts list": RpcCommand(
                "", "every hypothesis and touch", plain(self._list)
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
                plain(lambda: self._replace_contacts(contacts.reset)),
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

    def _latest(self) -> Estimate:
        if self._estimator.latest is None:
            raise WbdError("there is no estimate yet")
        return self._estimator.latest

    def _setter(self, key: str, value: object) -> Callable[[Arguments], Items]:
        return plain(lambda: self._estimator.configure({key: value}))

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
        estimator = self._estimator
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
        contacts = self._estimator.contacts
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
        pieces = self._estimator.robot.piece_of_link
        return sum(
            UNKNOWNS[other.kind]
            for other in self._estimator.contacts.current
            if other.source != "assumed" and pieces[other.link] == pieces[contact.link]
        )

    def _remove(self, arguments: Arguments) -> Items:
        contact_id = arguments.integer("a contact's id")
        arguments.end()
        contacts = self._estimator.contacts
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
        name = arguments.word("preset", self._estimator.contacts.presets)
        arguments.end()
        return self._replace_contacts(
            partial(self._estimator.contacts.use_preset, name)
        )

    def _replace_contacts(self, replace: Callable[[], None]) -> Items:
        """Warn of the user's hypotheses that are lost."""

        def own() -> list[tuple[str, str, tuple[float, ...]]]:
            current = self._estimator.contacts.current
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
        estimator = self._estimator
        if is_on and estimator.locator is None:
            surface = reduce_surface(estimator.robot)
            self._on_loop(lambda: estimator.use_surface(surface))
        self._on_loop(lambda: estimator.configure({"contacts.locate": is_on}))
        warning = estimator.locator and estimator.locator.surface.warning
        return [["warning", warning]] if is_on and warning else []

    def _skin_mode(self, arguments: Arguments) -> Items:
        mode = arguments.word("skin mode", get_args(SkinMode))
        arguments.end()
        self._estimator.configure({"skin.mode": mode})
        return []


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
