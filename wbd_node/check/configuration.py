"""Checks that need only the model and the settings."""

from collections.abc import Iterator

from wbd_node.check.finding import Diagnostic, Level
from wbd_node.contacts.graph import Cut, Subgraph, place_hypotheses
from wbd_node.messages.outputs import common_outputs, configured_wrench_outputs
from wbd_node.model import icub
from wbd_node.model.defaults import model_warnings
from wbd_node.model.robot import Robot
from wbd_node.model.table import ICUB
from wbd_node.pipeline.estimator import Estimator
from wbd_node.unit_warnings import find_slips

EQUATIONS = 6  # of a subgraph's balance


def check_configuration(estimator: Estimator) -> list[Diagnostic]:
    """Raises InputError for a name that would stop the node from starting."""
    robot = estimator.robot
    common_outputs(estimator)
    configured_wrench_outputs(estimator)
    for joint in estimator.settings.gravity_compensation.joints or ():
        robot.joint_index(joint)
    cut = Cut(robot, range(len(robot.sensors)))
    graph = place_hypotheses(cut, estimator.contacts.current)
    loaded = {contact.link for subgraph in graph for contact in subgraph.contacts}
    slips = find_slips(robot, estimator.settings)
    return [
        *(Diagnostic(Level.WARNING, slip) for slip in slips),
        *_model(estimator),
        *(_subgraph(robot, subgraph) for subgraph in graph),
        *_shadowed_contacts(estimator),
        *_wrench_ports(estimator, loaded),
        *_skin(estimator),
    ]


def _model(estimator: Estimator) -> Iterator[Diagnostic]:
    robot = estimator.robot
    settings = estimator.settings
    yield Diagnostic(
        Level.OK,
        f"{robot.path}: {len(robot.joint_names)} joints, {robot.mass:.1f} kg; "
        f"F/T sensors: {', '.join(robot.sensor_names) or 'none'}",
    )
    for text in model_warnings(settings, robot.description):
        yield Diagnostic(Level.WARNING, text)
    if not robot.sensors and settings.skin.mode == "location":
        remedy = 'add <sensor type="force_torque"> to the URDF'
        yield Diagnostic(Level.WARNING, "the model has no F/T sensor", remedy)
    if not (settings.fixed_frame or estimator.imu_frame):
        remedy = "set imu_frame, or --fixed-frame"
        yield Diagnostic(Level.WARNING, "the model has no IMU frame", remedy)


def _subgraph(robot: Robot, subgraph: Subgraph) -> Diagnostic:
    top = robot.link_names[subgraph.region.top]
    listed = (f"{contact.frame} ({contact.source})" for contact in subgraph.contacts)
    contacts = ", ".join(listed) or "no contact"
    if subgraph.unknowns <= EQUATIONS:
        return Diagnostic(Level.OK, f"subgraph from {top}: {contacts}")
    return Diagnostic(
        Level.WARNING,
        f"the subgraph from {top} has {subgraph.unknowns} unknowns for {EQUATIONS} "
        f"equations: {contacts}",
        "they share its load by least norm; use kinds with fewer unknowns",
        cause=f"subgraphs have more unknowns than their {EQUATIONS} equations",
        subject=f"{subgraph.unknowns} from {top}, at {contacts}",
    )


def _shadowed_contacts(estimator: Estimator) -> Iterator[Diagnostic]:
    for frame, winner in estimator.contacts.shadowed():
        yield Diagnostic(
            Level.WARNING,
            f"the assumed contact at {frame} is shadowed by {winner}",
            f"remove it from contacts.assumed, or list it before {winner}",
            cause=f"assumed contacts are shadowed by {winner}",
            subject=frame,
        )


def _wrench_ports(estimator: Estimator, loaded: set[int]) -> Iterator[Diagnostic]:
    """`loaded` are the links that have a contact."""
    settings = estimator.settings
    if settings.skin.enabled:
        loaded = loaded | {site.frame.link for site in estimator.skin.sites.values()}
    for name, port in settings.ports.wrenches.items():
        if loaded.isdisjoint(estimator.robot.frame(link).link for link in port.links):
            links = " or ".join(port.links)
            yield Diagnostic(
                Level.WARNING,
                f"{name} can only be zero: no contact is on {links}",
                f"put {links} first in contacts.assumed, or point the port at a link "
                "with a contact",
                cause=f"no contact is on {links}, so these can only be zero",
                subject=name,
            )


def _skin(estimator: Estimator) -> Iterator[Diagnostic]:
    unmapped = [name for name in icub.SKIN_PATCHES if name not in estimator.skin.sites]
    is_icub = estimator.robot.description.kind == ICUB
    if estimator.settings.skin.enabled and unmapped and is_icub:
        yield Diagnostic(
            Level.WARNING,
            f"the model has no frame for the skin parts {', '.join(unmapped)}",
            "if the robot has them, name their frames in skin.parts",
        )
