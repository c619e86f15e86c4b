"""Checks of the ports: which are missing, how fast they send, and whether their names
match the model.
"""

from collections.abc import Mapping, Sequence

from wbd_node.check.finding import Finding
from wbd_node.errors import unknown
from wbd_node.estimation.estimator import Estimator
from wbd_node.model.description import canonical_sensor_name
from wbd_node.model.robot import IMU
from wbd_node.model.table import ICUB
from wbd_node.sensing.source import State
from wbd_node.wire.inputs import InputPort

RATE_TOLERANCE = 0.2


def check_streams(
    estimator: Estimator,
    choices: list[list[InputPort]],
    rates: Mapping[str, float],
    names: Mapping[str, Sequence[str] | None],
) -> list[Finding]:
    """`rates` is in Hz, for each port that was found; `names` is what the robot said is
    on them.
    """
    findings = []
    states = {source.name: source.state for source in estimator.health.sources}
    for options in choices:
        port = next((port for port in options if port.name in rates), None)
        if port is not None:
            findings += [
                _rate(estimator, port, rates[port.name]),
                *_names(estimator, port, names.get(port.name)),
            ]
        elif states.get(options[0].source, State.ABSENT) is State.ABSENT and _is_wanted(
            estimator, options[0]
        ):
            findings.append(_missing(options))
    counts: dict[tuple[str, str, str], list[float]] = {}
    for fault in estimator.journal.faults:
        end = (
            estimator.latest.time
            if fault.end is None and estimator.latest
            else fault.end
        )
        counts.setdefault((fault.source, fault.kind, fault.channel), []).append(
            (end or fault.start) - fault.start
        )
    for (source, kind, channel), lengths in counts.items():
        lost = (
            max(lengths) > estimator.settings.health.bridge
            or source in estimator.journal.open_faults
        )
        what = f"{source} ({channel})" if channel else source
        text = (
            f"{what} was {kind} {len(lengths)} time(s), for up to {max(lengths):.2f} s"
        )
        remedy = _REMEDIES.get(kind, "check that sensor's board and its port")
        if channel in estimator.joint_names:
            remedy = (
                "calibrate that joint again; if its encoder is broken, fix the joint "
                "and give its angle in health.broken_encoders"
            )
        findings.append(Finding("error" if lost else "warning", text, remedy))
    return findings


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


def _missing(options: list[InputPort]) -> Finding:
    port, text = (
        options[0],
        f"{options[0].source}: found no {' or '.join(port.name for port in options)}",
    )
    if port.is_skin:
        return Finding("warning", text, "start the skin, or set skin.enabled: false")
    if port.source == "imu":
        return Finding(
            "error", text, "name its port in ports.imu, or use --fixed-frame"
        )
    if port.layout == "state_ext":
        return Finding(
            "error",
            text,
            "start that part and check --robot; without it, give its pose in "
            "held_angles",
        )
    return Finding(
        "error",
        text,
        "start that sensor, or name its port in ports.ft; without it, two "
        "subgraphs merge",
    )


def _rate(estimator: Estimator, port: InputPort, rate: float) -> Finding:
    text, wanted = f"{port.name}: {rate:.0f} Hz", 1 / estimator.settings.period
    if not rate:
        return Finding(
            "warning" if port.is_skin else "error",
            f"{port.name} sends nothing",
            "check the program behind it",
        )
    if port.is_skin or abs(rate - wanted) <= RATE_TOLERANCE * wanted:
        return Finding("ok", text)
    remedy = (
        f"set that server's period to {1e3 / wanted:g} ms, or our `period` to "
        f"{1 / rate:.2g}"
    )
    return Finding(
        "error" if rate < wanted else "warning", f"{text}, not {wanted:.0f} Hz", remedy
    )


def _names(
    estimator: Estimator, port: InputPort, names: Sequence[str] | None
) -> list[Finding]:
    robot = estimator.robot
    if names is None:
        return []
    if port.layout == "ft_measures":
        remedy = (
            "rename it in the robot's configuration or in the URDF, or choose the "
            "right --model"
        )
        strangers = [name for name in names if robot.find_sensor(name) is None]
        return [
            Finding(
                "error",
                f"{port.name}: {unknown('F/T sensor', name, robot.sensor_names)}",
                remedy,
            )
            for name in strangers
        ]
    lacking = [
        joint
        for joint in robot.joint_names[robot.parts[port.source]]
        if joint not in names
    ]
    if not lacking:
        return []
    text = (
        f"the {port.source} board has no {', '.join(lacking)}; its axes are "
        f"{', '.join(names)}"
    )
    usual = robot.description.body.boards.get(port.source, ())
    spare = len(names) > len(usual) - len(lacking)
    return [
        Finding(
            "error" if spare else "warning",
            text,
            "map the names in axis_aliases, or give the missing joints' angles in "
            "held_angles",
        )
    ]
