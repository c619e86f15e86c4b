"""The preflight on a running robot.

It only listens, under port names of its own, so the node may be running too.
"""

import os
import re
import time

from wbd_node.check.finding import Diagnostic, Level
from wbd_node.check.mounting import MountingCheck
from wbd_node.check.streams import check_streams
from wbd_node.messages.assembler import Assembler
from wbd_node.pipeline.estimator import Estimator
from wbd_node.transport import network
from wbd_node.transport.clock import Clock
from wbd_node.transport.connector import Connector
from wbd_node.transport.pacer import Pacer
from wbd_node.transport.ports import PortSet
from wbd_node.transport.torque_servers import (
    NONE_NEEDED,
    missing_servers_text,
    server_name,
)
from wbd_node.wire.inputs import first_available

_BOARD_PORT = re.compile(r"/(?P<prefix>.+)/\w+/state(Ext)?:o")


def check_live(estimator: Estimator, seconds: float) -> list[Diagnostic]:
    """Listen to the robot for this many seconds, and judge what came."""
    network.require_name_server()
    settings = estimator.settings.model_copy(
        update={"name": f"{estimator.settings.name}/check{os.getpid()}"}
    )
    assembler = Assembler(estimator)
    mounting = MountingCheck(estimator)
    with PortSet() as ports:
        clock = Clock(ports, settings.name, is_simulator=settings.is_simulator)
        pacer = Pacer(settings.period, clock)
        connector = Connector(
            settings, assembler, ports, clock, lambda job: job(), pacer.add
        )
        connector.sweep()
        pacer.wait()
        counts = {name: feed.messages for name, feed in connector.feeds.items()}
        began = time.monotonic()
        clock_began = pacer.now
        while time.monotonic() - began < seconds:
            before = pacer.now
            if pacer.wait() or pacer.now > before:
                sample = assembler.sample(pacer.now)
                mounting.observe(sample, estimator.step(sample))
        elapsed = pacer.now - clock_began
        if clock.is_missing:
            return [Diagnostic(Level.ERROR, clock.missing_text)]
        if not elapsed or clock.is_before_start:
            return [Diagnostic(Level.ERROR, "the simulator is paused", "let it run")]
        connected = {
            name: feed for name, feed in connector.feeds.items() if feed.is_connected
        }
        rates = {
            name: (feed.messages - counts[name]) / elapsed
            for name, feed in connected.items()
        }
        clash = connector.version_clash
        mix = connector.mixed_versions
    if clash:
        return [Diagnostic(Level.ERROR, clash)]
    names = {
        port: None if told is None else assembler.model_names(told)
        for port, told in connector.names.items()
    }
    running = () if rates else _running_robots()
    findings = check_streams(
        estimator, assembler.choices, rates, names, running=running
    )
    if mix:
        findings.append(Diagnostic(Level.WARNING, mix))
    if settings.ports.autoconnect:
        findings.append(_torque_servers(estimator, connector.parts_found))
    heard = first_available(assembler.choices, rates.__contains__)
    return findings + mounting.findings({port.source: port.name for port in heard})


def _running_robots() -> set[str]:
    """The prefixes under which a control board answers."""
    boards = filter(None, map(_BOARD_PORT.fullmatch, network.names_under("") or ()))
    one_of_each = {board["prefix"]: board[0] for board in boards}
    return {prefix for prefix, port in one_of_each.items() if network.is_alive(port)}


def _torque_servers(estimator: Estimator, parts: list[str]) -> Diagnostic:
    """Whether each of the robot's `parts` that was found can take torques."""
    robot = estimator.settings.robot
    description = estimator.robot.description
    wanted = [part for part in parts if part != "head"]
    missing = [
        part for part in wanted if not network.is_registered(server_name(robot, part))
    ]
    if wanted and not missing:
        return Diagnostic(Level.OK, f"torque servers: {', '.join(wanted)}")
    if not wanted:
        return Diagnostic(
            Level.ERROR, "found no part of the robot that could take torques"
        )
    if estimator.settings.is_simulator and missing == wanted:
        return Diagnostic(Level.NOTE, NONE_NEEDED)
    return Diagnostic(
        Level.ERROR,
        missing_servers_text(robot, missing, description),
        "load the robot's virtual analog servers (wrappers/VFT), or leave out "
        "--autoconnect",
    )
