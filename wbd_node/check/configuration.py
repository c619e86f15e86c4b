"""Checks that need only the model and the settings."""

from wbd_node.check.finding import Finding
from wbd_node.contacts.graph import Cut, place_hypotheses
from wbd_node.estimation.estimator import Estimator
from wbd_node.model import icub
from wbd_node.model.defaults import model_warnings
from wbd_node.model.table import ICUB
from wbd_node.wire.outputs import common_outputs, configured_wrench_outputs


def check_configuration(estimator: Estimator) -> list[Finding]:
    robot, settings = estimator.robot, estimator.settings
    common_outputs(estimator), configured_wrench_outputs(estimator)
    for joint in settings.gravity_compensation.joints or ():
        robot.joint_index(joint)
    sensors = ", ".join(robot.sensor_names) or "none"
    findings = [
        Finding(
            "ok",
            f"{robot.path}: {len(robot.joint_names)} joints, {robot.mass:.1f} kg; "
            f"F/T sensors: {sensors}",
        )
    ]
    findings += [
        Finding("warning", text) for text in model_warnings(settings, robot.description)
    ]
    if not robot.sensors and settings.skin.mode == "location":
        findings.append(
            Finding(
                "warning",
                "the model has no F/T sensor",
                'add <sensor type="force_torque"> to the URDF',
            )
        )
    if not (settings.fixed_frame or estimator.imu_frame):
        findings.append(
            Finding(
                "warning",
                "the model has no IMU frame",
                "set imu_frame, or --fixed-frame",
            )
        )

    graph = place_hypotheses(
        Cut(robot, range(len(robot.sensors))), estimator.contacts.current
    )
    for subgraph in graph:
        top = robot.link_names[subgraph.region.top]
        contacts = (
            ", ".join(
                f"{contact.frame} ({contact.source})" for contact in subgraph.contacts
            )
            or "no contact"
        )
        if subgraph.unknowns > 6:
            text = (
                f"the subgraph from {top} has {subgraph.unknowns} unknowns for 6 "
                f"equations: {contacts}"
            )
            findings.append(
                Finding(
                    "warning",
                    text,
                    "they share its load by least norm; use kinds with fewer unknowns",
                )
            )
        else:
            findings.append(Finding("ok", f"subgraph from {top}: {contacts}"))
    for frame, winner in estimator.contacts.shadowed():
        remedy = f"remove it from contacts.assumed, or list it before {winner}"
        findings.append(
            Finding(
                "warning",
                f"the assumed contact at {frame} is shadowed by {winner}",
                remedy,
            )
        )
    loaded = {contact.link for subgraph in graph for contact in subgraph.contacts}
    loaded |= {
        site.frame.link
        for site in estimator.skin.sites.values()
        if settings.skin.enabled
    }
    for name, port in settings.ports.wrenches.items():
        if loaded.isdisjoint(robot.frame(link).link for link in port.links):
            links = " or ".join(port.links)
            text = f"{name} can only be zero: no contact is on {links}"
            remedy = (
                f"put {links} first in contacts.assumed, or point the port at a link "
                "with a contact"
            )
            findings.append(Finding("warning", text, remedy))
    unmapped = [name for name in icub.SKIN_PATCHES if name not in estimator.skin.sites]
    if settings.skin.enabled and unmapped and robot.description.kind == ICUB:
        remedy = "if the robot has them, name their frames in skin.parts"
        findings.append(
            Finding(
                "warning",
                f"the model has no frame for the skin parts {', '.join(unmapped)}",
                remedy,
            )
        )
    return findings
