"""Checks of the ports: which are missing, how fast they send, and whether their names
match the model.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from wbd_node.check.finding import Diagnostic, Level
from wbd_node.errors import unknown
from wbd_node.model.defaults import options_for_prefix
from wbd_node.model.description import canonical_sensor_name
from wbd_node.model.robot import IMU, Robot
from wbd_node.model.table import ICUB
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.journal import Fault
from wbd_node.sensing.source import State
from wbd_node.settings import Settings
from wbd_node.wire.inputs import InputPort

RATE_TOLERANCE = 0.2


def check_streams(
    estimator: Estimator,
    choices: list[list[InputPort]],
    rates: Mapping[str, float],
    names: Mapping[str, Sequence[str] | None],
    faults: Iterable[Fault] | None = None,
    *,
    running: Collection[str] = (),
) -> list[Diagnostic]:
    """Judge the ports that an estimator has been fed from.

    Args:
        estimator: After its run.
        choices: Per source, the ports that could feed it.
        rates: In Hz, for each port that was found.
        names: What the robot said is on each port.
        faults: Those to report. Default: all in the estimator's journal.
        running: The prefixes of the robots that are on the network.
    """
    findings = []
    heard = {s.name for s in estimator.health.sources if s.state is not State.ABSENT}
    for options in choices:
        port = next((port for port in options if port.name in rates), None)
        if port is not None:
            findings.append(_rate(estimator, port, rates[port.name]))
            findings += _names(estimator, port, names.get(port.name))
        elif options[0].source not in heard and _is_wanted(estimator, options[0]):
            findings.append(_missing(options))
    if not rates and not heard:
        return [_nothing_found(estimator.settings, running)]
    faults = estimator.journal.faults if faults is None else faults
    return [*findings, *_faults(estimator, faults)]


def _nothing_found(settings: Settings, running: Collection[str]) -> Diagnostic:
    remedies = [
        f"/{prefix} is running. {options_for_prefix(prefix, settings)}"
        for prefix in sorted(running)
        if prefix != settings.robot
    ]
    return Diagnostic(
        Level.ERROR,
        f"found no port of /{settings.robot} at all",
        "; ".join(remedies) or "start the robot, or give its port prefix with --robot",
    )


def _faults(estimator: Estimator, faults: Iterable[Fault]) -> Iterator[Diagnostic]:
    now = estimator.latest.time if estimator.latest else -math.inf
    lengths: dict[tuple[str, str, str], list[float]] = {}
    for fault in faults:
        end = max(now, fault.start) if fault.end is None else fault.end
        key = fault.source, fault.kind, fault.channel
        lengths.setdefault(key, []).append(end - fault.start)
    for (source, kind, channel), seconds in lengths.items():
        is_lost = (
            max(seconds) > estimator.settings.health.bridge
            or source in estimator.journal.open_faults
        )
        what = f"{source} ({channel})" if channel else source
        extent = f"{len(seconds)} time(s), for up to {max(seconds):.2f} s"
        remedy = _REMEDIES.get(kind, "check that sensor's board and its port")
        if channel in estimator.joint_names:
            remedy = (
                "calibrate that joint again; if its encoder is broken, fix the joint "
                "and give its angle in health.broken_encoders"
            )
        yield Diagnostic(
            Level.ERROR if is_lost else Level.WARNING,
            f"{what} was {kind} {extent}",
            remedy,
            cause=f"the fault `{kind}` was seen at",
            subject=f"{what} {extent}",
        )


_REMEDIES = {
    "frozen": (
        "a gauge is probably saturating: lower the load, or have the sensor's "
        "offsets and gains serviced"
    ),
    "saturated": (
        "a gauge is at its limit: lower the load, or have the sensor's offsets and "
        "gains serviced"
    ),
    "stale": "check the network and the load on the robot's computer",
    "wrong size": "check that the port is the sensor that the settings take it for",
}


def _is_wanted(estimator: Estimator, port: InputPort) -> bool:
    """Whether this robot should have the port, and the settings use it."""
    settings = estimator.settings
    description = estimator.robot.description
    row = description.row
    if port.is_skin:
        has_skin = bool(row.skin) if row else description.kind == ICUB
        return settings.skin.enabled and has_skin
    if port.source in estimator.health.disabled:
        return False
    if port.source == IMU:
        return not settings.fixed_frame
    if port.layout == "state_ext":
        return port.source in estimator.robot.boards
    return row is None or canonical_sensor_name(port.source) in row.ft


def _missing(options: list[InputPort]) -> Diagnostic:
    port = options[0]
    names = " or ".join(option.name for option in options)
    level = Level.ERROR
    if port.is_skin:
        level = Level.WARNING
        kind = "skin"
        remedy = "start the skin, or set skin.enabled: false"
    elif port.source == IMU:
        kind = "IMU"
        remedy = "name its port in ports.imu, or use --fixed-frame"
    elif port.layout == "state_ext":
        kind = "encoder"
        remedy = (
            "start that part and check --robot; without it, give its pose in "
            "held_angles"
        )
    else:
        kind = "F/T"
        remedy = (
            "start that sensor, or name its port in ports.ft; without it, two "
            "subgraphs merge"
        )
    return Diagnostic(
        level,
        f"{port.source}: found no {names}",
        remedy,
        cause=f"found no {kind} port for",
        subject=f"{port.source} ({names})",
    )


def _rate(estimator: Estimator, port: InputPort, rate: float) -> Diagnostic:
    wanted = 1 / estimator.settings.period
    text = f"{port.name}: {rate:.0f} Hz"
    if not rate:
        return Diagnostic(
            Level.WARNING if port.is_skin else Level.ERROR,
            f"{port.name} sends nothing",
            "check the program behind it",
            cause="these send nothing",
            subject=port.name,
        )
    if port.is_skin or _is_good_rate(estimator.settings, rate):
        return Diagnostic(Level.OK, text)
    return Diagnostic(
        Level.ERROR if rate < wanted else Level.WARNING,
        f"{text}, not {wanted:.0f} Hz",
        f"set that server's period to {1e3 / wanted:g} ms, or our `period` to "
        f"{1 / rate:.2g}",
        cause=f"these do not send at {wanted:.0f} Hz",
        subject=f"{port.name} ({rate:.0f} Hz)",
    )


def _is_good_rate(settings: Settings, rate: float) -> bool:
    """A simulator's rates are not the user's to choose.

    Gazebo's head sends at 50 Hz, and a slow Gazebo sends many times in a simulated
    period. Any rate will do at which a lost message leaves the source fresh.
    """
    if settings.is_simulator:
        longest_step = max(settings.period, settings.health.stale_after / 2)
        return rate * longest_step >= 1 - RATE_TOLERANCE
    return abs(rate * settings.period - 1) <= RATE_TOLERANCE


def _names(
    estimator: Estimator, port: InputPort, names: Sequence[str] | None
) -> Iterator[Diagnostic]:
    if names is None:
        return
    if port.layout == "ft_measures":
        yield from _sensor_names(estimator.robot, port, names)
    elif port.source in estimator.robot.parts:
        yield from _axis_names(estimator.robot, port, names)


def _sensor_names(
    robot: Robot, port: InputPort, names: Sequence[str]
) -> Iterator[Diagnostic]:
    for name in names:
        if robot.find_sensor(name) is None:
            yield Diagnostic(
                Level.ERROR,
                f"{port.name}: {unknown('F/T sensor', name, robot.sensor_names)}",
                "rename it in the robot's configuration or in the URDF, or choose the "
                "right --model",
                cause=(
                    f"the model's F/T sensors are {', '.join(robot.sensor_names)}, and "
                    "these are unknown"
                ),
                subject=f"{name} on {port.name}",
            )


def _axis_names(
    robot: Robot, port: InputPort, names: Sequence[str]
) -> Iterator[Diagnostic]:
    joints = robot.joint_names[robot.parts[port.source]]
    lacking = [joint for joint in joints if joint not in names]
    if not lacking:
        return
    usual = robot.description.body.boards.get(port.source, ())
    has_spare_axes = len(names) > len(usual) - len(lacking)
    yield Diagnostic(
        Level.ERROR if has_spare_axes else Level.WARNING,
        f"the {port.source} board has no {', '.join(lacking)}; its axes are "
        f"{', '.join(names)}",
        "map the names in axis_aliases, or give the missing joints' angles in "
        "held_angles",
    )
