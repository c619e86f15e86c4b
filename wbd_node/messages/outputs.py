"""What each output port carries.

A function returns None when it has nothing true to say.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from wbd_node.contacts.graph import Quality
from wbd_node.errors import InputError
from wbd_node.estimation.estimate import ContactWrench, Estimate
from wbd_node.messages.snapshot import Scene
from wbd_node.model import icub
from wbd_node.model.robot import ROOT, Robot
from wbd_node.model.spatial import Array, rotate_wrench, wrench_about
from wbd_node.pipeline.collisions import Collision, CollisionDetector
from wbd_node.pipeline.estimator import Estimator
from wbd_node.pipeline.interlock import Interlock
from wbd_node.settings.schema import WrenchPort
from wbd_node.wire.bottle import Items

Encoder = Callable[[Estimate], Items | None]

# The first item of a torque message tells the robot's server how to map the rest.
TORQUE_CODES = {
    "left_arm": 1,
    "right_arm": 1,
    "left_leg": 2,
    "right_leg": 2,
    "torso": 4,
}
WRIST_CODE = 3
COLLISIONS_PORT = "/collisions:o"


class PartTorques:
    """The layout of one part's torques, for its controllers."""

    def __init__(self, robot: Robot, part: str, code: int) -> None:
        self.part = part
        self._code = code
        names = robot.joint_names[robot.parts[part]]
        usual = robot.description.body.boards.get(part, ())
        board = usual if set(names) <= set(usual) else names
        # A model that lacks some of the board's joints must not shift the others.
        self._joints = [robot.joint_index(j) if j in names else None for j in board]

    def message(self, torques: Sequence[float]) -> Items:
        """The message for this part's share of all the joints' torques, in Nm."""
        values = [0.0 if joint is None else torques[joint] for joint in self._joints]
        return [self._code, *values]


def controller_outputs(robot: Robot) -> dict[str, PartTorques]:
    """The layout of each port for the controllers, by name after the prefix."""
    outputs = {
        part: PartTorques(robot, part, TORQUE_CODES.get(part, 0))
        for part in robot.parts
    }
    for side in icub.SIDES:
        if f"{side}_arm" in robot.parts:
            outputs[f"{side}_wrist"] = PartTorques(robot, f"{side}_arm", WRIST_CODE)
    return {f"/{name}/Torques:o": encoder for name, encoder in outputs.items()}


def common_outputs(estimator: Estimator) -> dict[str, Encoder]:
    """The ports of both dialects, by name after the node's prefix."""
    robot = estimator.robot
    base = estimator.settings.gravity_compensation.base or ROOT
    robot.frame(base)
    outputs: dict[str, Encoder] = {
        "/torques:o": _all_torques,
        "/jointTorques:o": _named_torques,
        "/gravityTorques:o": partial(_gravity_torques, base),
        "/uncertainty:o": _uncertainty,
        "/contacts:o": partial(_contacts, estimator),
        "/netExternalWrenches:o": _net_wrenches,
        "/stability:o": _stability,
        "/stance:o": stance_items,
    }
    for index, name in enumerate(robot.sensor_names):
        outputs[f"/filteredFT/{name}"] = partial(_filtered_ft, index)
    return outputs


def snapshot_output(
    interlock: Interlock, detector: CollisionDetector, estimate: Estimate
) -> Items:
    """One JSON string with all that a page or the demo shows."""
    scene = Scene.of(estimate, estimate.stamp, interlock.latest, detector.current)
    return [scene.to_json()]


def stance_items(estimate: Estimate) -> Items:
    """For the root and each sole: `(frame 0|1)`."""
    return [[frame, int(bears)] for frame, bears in estimate.stance.items()]


def collision_events(events: Sequence[Collision]) -> Items:
    """For each: `(begin|end id time link source (point) (force))`."""
    return [
        [
            "begin" if event.end is None else "end",
            event.id,
            event.start if event.end is None else event.end,
            event.link,
            event.source,
            list(event.point),
            list(event.force),
        ]
        for event in events
    ]


def wrench_output(robot: Robot, port: WrenchPort) -> Encoder:
    """The net contact wrench on the port's links together, or each contact's alone."""
    links = list(dict.fromkeys(robot.frame(name).link for name in port.links))
    robot.frame(port.origin)
    robot.frame(port.axes)

    def encode(estimate: Estimate) -> Items | None:
        if not estimate.situation.observed_links.issuperset(links):
            return None
        express = partial(estimate.express, origin=port.origin, axes=port.axes)
        if not port.per_contact:
            wrenches = [express(link, estimate.link_wrenches[link]) for link in links]
            return list(np.sum(wrenches, axis=0).tolist())
        wrenches = [
            express(link, wrench_about(contact.wrench, -contact.point))
            for link in links
            for contact in estimate.contacts
            if contact.link == robot.link_names[link]
        ]
        return list(np.ravel(wrenches or np.zeros(6)).tolist())

    return encode


def configured_wrench_outputs(estimator: Estimator) -> dict[str, Encoder]:
    """The ports of `ports.wrenches`, by the names that they have there."""
    outputs = {}
    for name, port in estimator.settings.ports.wrenches.items():
        try:
            if not name or not name.isprintable() or " " in name:
                raise InputError("a port name has no spaces")
            outputs[name] = wrench_output(estimator.robot, port)
        except InputError as error:
            raise InputError(f"ports.wrenches.{name}: {error}") from None
    return outputs


def _all_torques(estimate: Estimate) -> Items | None:
    """A flat list cannot mark a joint, so it is sent only while every joint has a value
    and some are measured.
    """
    complete = estimate.quality.all() and estimate.quality.max() == Quality.MEASURED
    return estimate.torques.tolist() if complete else None


def _named_torques(estimate: Estimate) -> Items:
    rows = zip(
        estimate.joint_names,
        estimate.torques.tolist(),
        estimate.quality.tolist(),
        strict=True,
    )
    return [
        [name, torque if quality else 0.0, Quality(quality).name.lower()]
        for name, torque, quality in rows
    ]


def _uncertainty(estimate: Estimate) -> Items:
    """Each torque and each contact's force, beside its standard deviation."""
    rows = zip(
        estimate.joint_names,
        estimate.torques.tolist(),
        estimate.torque_sd.tolist(),
        estimate.quality.tolist(),
        strict=True,
    )
    joints = [[name, torque, sd] for name, torque, sd, quality in rows if quality]
    contacts = [
        [
            contact.link,
            contact.source,
            contact.point.tolist(),
            contact.point_sd,
            int(contact.ambiguous),
            contact.wrench[:3].tolist(),
            contact.force_sd.tolist(),
        ]
        for contact in _observed_contacts(estimate)
    ]
    return [["torques", *joints], ["contacts", *contacts]]


def _gravity_torques(base: str, estimate: Estimate) -> Items | None:
    return estimate.gravity_torques(base).tolist() if estimate.quality.all() else None


def _filtered_ft(sensor: int, estimate: Estimate) -> Items | None:
    return estimate.ft[sensor].tolist() if estimate.situation.working[sensor] else None


def _net_wrenches(estimate: Estimate) -> Items:
    names = estimate.situation.dynamics.robot.link_names
    wrenches = estimate.link_wrenches.tolist()
    return [
        sorted(
            [names[link], wrenches[link]] for link in estimate.situation.observed_links
        )
    ]


def _stability(estimate: Estimate) -> Items:
    def defined(value: Array | float | None) -> Items:
        return ["undefined"] if value is None else np.ravel(value).tolist()

    fields = (
        "normal_force",
        "cop",
        "fri",
        "cop_margin",
        "fri_margin",
        "friction_margin",
    )
    observed = [
        plane.frame.link in estimate.situation.observed_links
        for plane in estimate.situation.planes
    ]
    contacts: Items = [
        [
            contact.frame,
            *(
                [name, *defined(getattr(contact, name) if seen else None)]
                for name in fields
            ),
        ]
        for contact, seen in zip(estimate.stability, observed, strict=True)
    ]
    return [
        *contacts,
        ["global_cop", *defined(estimate.global_cop if all(observed) else None)],
    ]


def _observed_contacts(estimate: Estimate) -> list[ContactWrench]:
    """All but those whose wrench would be a guess."""
    observed = estimate.situation.observed_links
    robot = estimate.situation.dynamics.robot
    return [
        contact
        for contact in estimate.contacts
        if contact.kind == "known" or robot.frame(contact.link).link in observed
    ]


def _contacts(estimator: Estimator, estimate: Estimate) -> Items:
    return [
        _skin_contact(estimator, contact)
        for contact in _observed_contacts(estimate)
        if contact.link in icub.GUI_LINKS
    ]


def _skin_contact(estimator: Estimator, contact: ContactWrench) -> Items:
    body_part, link_number = icub.GUI_LINKS[contact.link]
    robot = estimator.robot
    event = contact.event
    # iCubGui draws in Denavit-Hartenberg frames, of which most URDFs have only some.
    gui_frames = (f"{contact.link}_dh_frame", f"{contact.link}_gui_frame")
    frame = robot.first_frame(gui_frames) or robot.frame(contact.link)
    point = ((contact.point - frame.position) @ frame.rotation).tolist()
    wrench = rotate_wrench(frame.rotation.T, contact.wrench).tolist()
    # the C++ reader rejects an empty taxel list
    taxels = [0]
    skin_part = 0
    normal = [0.0] * 3
    pressure = 0.0
    if event is not None:
        site = estimator.skin.sites[event.part]
        taxels = list(event.taxels) or taxels
        skin_part = site.patch.number
        pressure = float(event.pressure)
        normal = (site.frame.rotation @ event.normal @ frame.rotation).tolist()
    header = [contact.id, body_part, link_number, skin_part]
    return [header, point, wrench[:3], wrench[3:], point, normal, taxels, pressure]
