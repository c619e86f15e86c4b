"""Every setting, with its type and default. docs/settings.md explains them."""

import math
import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    model_validator,
)

from wbd_node.settings.validation import (
    Number,
    Positive,
    Section,
    Vector2,
    Vector3,
    Vector6,
)

SKIN_MANAGER_PORT = "/skinManager/skin_events:o"


def _port_name(name: str) -> str:
    if (
        not name.startswith("/")
        or len(name) < 2
        or not name.isprintable()
        or " " in name
    ):
        raise ValueError(f"a port name starts with / and has no spaces; got {name!r}")
    return name.rstrip("/")


def _gravity(vector: tuple[float, float, float]) -> tuple[float, float, float]:
    if not 8.8 < math.hypot(*vector) < 10.8:
        raise ValueError(
            "gravity is in m/s², so its length is about 9.81; got "
            f"{math.hypot(*vector):.3g}"
        )
    return vector


def _cutoff(hertz: object) -> object:
    if hertz is False:  # how YAML reads `off`
        return None
    if hertz == 0:
        raise ValueError("a cut-off must be greater than 0; write `off` for no filter")
    return hertz


def _imu_mount(mount: object) -> object:
    """One clear message, in place of one for each form that a mount may take."""
    if mount is None or mount in ("rfe", "bno055"):
        return mount
    try:
        x, y, z = ([float(number) for number in row] for row in mount)  # type: ignore[attr-defined]
        cross = [x[i - 2] * y[i - 1] - x[i - 1] * y[i - 2] for i in range(3)]
        errors = [math.hypot(*x) - 1, math.hypot(*y) - 1, math.dist(cross, z)]
        errors.append(math.hypot(*z) - 1)
    except (TypeError, ValueError, IndexError):
        raise ValueError(
            f"give rfe, bno055, or a rotation as three rows of three; got {mount!r:.60}"
        ) from None
    if not max(map(abs, errors)) < 0.02:
        raise ValueError("the rows must be right-handed unit vectors at right angles")
    return mount


PortName = Annotated[str, AfterValidator(_port_name)]
RobotName = Annotated[
    str, AfterValidator(lambda name: _port_name("/" + name.lstrip("/"))[1:])
]
Cutoff = Annotated[Positive | None, BeforeValidator(_cutoff)]
Bias = Annotated[float, Field(strict=True, ge=-5, le=5)]  # m/s²
SensorDelay = Annotated[float, Field(strict=True, ge=-0.05, le=0.1)]  # s
Names = tuple[str, ...]
ContactKind = Literal["wrench", "force", "normal", "known"]
MountName = Literal["rfe", "bno055"]
Rotation = tuple[Vector3, Vector3, Vector3]
SkinMode = Literal["location", "known", "fusion"]


class Hypothesis(Section):
    """A contact that the user declares.

    Vectors are in `frame`; a moment is about `point`.
    """

    frame: str
    kind: ContactKind = "wrench"
    point: Vector3 = (0.0, 0.0, 0.0)
    direction: Vector3 | None = None
    value: Vector6 | None = None

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> "Hypothesis":
        if self.direction is not None and self.kind != "normal":
            raise ValueError("only a `normal` contact has a direction")
        if self.direction is not None and max(map(abs, self.direction)) < 1e-9:
            raise ValueError("the direction must not be zero")
        if (self.value is None) == (self.kind == "known"):
            raise ValueError(
                "a `known` contact needs a value (fx fy fz mx my mz), and no "
                "other kind has one"
            )
        if max(map(abs, self.point)) > 10:
            raise ValueError(
                "the point is more than 10 m from its frame; give it in metres"
            )
        return self


class ContactSet(Section):
    """The frames that hold the robot, the assumed contacts, and the user's own."""

    support: Names = ("root_link",)
    assumed: Names | None = None
    hypotheses: tuple[Hypothesis, ...] = ()


class PlanarContact(Section):
    """A sole or another flat contact: its outline (x, y in m) and its friction."""

    polygon: Annotated[tuple[Vector2, ...], Field(min_length=3)]
    friction: Positive = 0.5


class Contacts(ContactSet):
    """The contacts at the start, named sets of them, and how they share a load."""

    presets: dict[str, ContactSet] = Field(default_factory=dict)
    moment_length: Annotated[Positive, Field(ge=1e-3, le=10)] = 0.1
    planar: dict[str, PlanarContact] | None = None
    min_load: Positive = 10.0
    locate: bool = False
    follow_supports: bool = True


class Filters(Section):
    """With neither `derivative_hz` nor `motion_hz`, the derivatives' filter adapts."""

    derivative_hz: Annotated[Positive, Field(le=30)] | None = None
    motion_hz: Annotated[Number, Field(ge=0, le=5)] | None = None
    ft_hz: Cutoff = None
    imu_hz: Cutoff = None
    joint_velocity_hz: Cutoff = None
    joint_acceleration_hz: Cutoff = None
    use_joint_velocity: bool = True
    use_joint_acceleration: bool = True
    use_angular_velocity: bool = True
    use_angular_acceleration: bool = True


class Sensors(Section):
    """What is known of the sensors' errors, beyond the F/T calibration."""

    accelerometer_bias: tuple[Bias, Bias, Bias] = (0.0, 0.0, 0.0)
    delays: dict[str, SensorDelay] = Field(default_factory=dict)


class Offsets(Section):
    """Where the F/T offsets come from, and what counts as still (s, rad)."""

    at_startup: Literal["auto", "estimate", "zero"] = "auto"
    file: Path | None = None
    still_seconds: Annotated[Positive, Field(le=60)] = 1.0
    max_joint_motion: Positive = 0.02
    timeout: Positive = 10.0
    pre_estimated: dict[str, Vector6] = Field(default_factory=dict)


class Health(Section):
    """When a sensor is no longer believed: times in s, ranges in N, Nm and rad."""

    stale_after: Positive = 0.04
    bridge: Positive = 0.08
    frozen_after: Positive = 0.06
    max_force: Positive = 3000.0
    max_moment: Positive = 150.0
    limit_margin: Positive = 0.6
    simulator: bool | None = None
    check_motors: bool = True
    disabled: Names = ()
    broken_encoders: dict[str, Annotated[Number, Field(ge=-6.3, le=6.3)]] = Field(
        default_factory=dict
    )


class Safety(Section):
    """The interlock's limits (rad, Nm), and where it keeps the records of stops."""

    max_tilt: Positive = 0.14
    check_offsets: bool = True
    max_torque: dict[str, Positive] = Field(default_factory=dict)
    keep_stops: Annotated[int, Field(ge=0, le=1000)] = 10
    stops_folder: Path | None = None


class SkinPart(Section):
    """The frame in which a skin part gives its touches, and its taxels' file."""

    frame: str
    located: bool = True
    positions: str | None = None


class Skin(Section):
    """Whether and how the skin's touches, or its taxels, are used."""

    enabled: bool = True
    mode: SkinMode = "location"
    kind: Literal["auto", "wrench", "force", "normal"] = "auto"
    parts: dict[str, SkinPart] = Field(default_factory=dict)
    min_taxels: Annotated[int, Field(ge=1)] = 2
    timeout: Positive = 0.2
    taxels: Literal["none", "raw", "compensated"] = "none"
    positions: Path | None = None
    calibration: Path | None = None
    threshold: Positive = 3.0


class WrenchPort(Section):
    """A port with a link's wrench, about the `origin` frame in that of `axes`."""

    link: str | Annotated[Names, Field(min_length=1)]
    origin: str
    axes: str
    per_contact: bool = False

    @property
    def links(self) -> Names:
        """The links whose wrenches the port adds up."""
        return (self.link,) if isinstance(self.link, str) else self.link


class Ports(Section):
    """What the node reads and publishes, and what it does to the robot's boards."""

    dialect: Literal["legacy", "device", "gazebo"] = "legacy"
    carrier: Literal["fast_tcp", "tcp", "udp"] = "fast_tcp"
    autoconnect: bool = False
    hand_over: bool = True
    guardian: bool = True
    sockets: bool = True
    imu: PortName | None = None
    ft: dict[str, PortName] = Field(default_factory=dict)
    skin_events: PortName = SKIN_MANAGER_PORT
    wrenches: dict[str, WrenchPort] = Field(default_factory=dict)


class GravityCompensation(Section):
    """Gravity torques, sent to the boards as their impedance offsets."""

    enabled: bool = False
    base: str | None = None
    joints: Names | None = None


class Realtime(Section):
    """The loop's SCHED_FIFO priority, and the core that it is pinned to."""

    priority: Annotated[int, Field(ge=1, le=99)] | None = None
    cpu: Annotated[int, Field(ge=0)] | None = None


class Settings(Section):
    """Everything that can be configured.

    Immutable; `load_settings` builds one from presets and files.
    """

    format: Literal[1] = 1
    model: str = Field(
        default_factory=lambda: os.environ.get("YARP_ROBOT_NAME") or "iCubGenova04"
    )
    robot: RobotName = "icub"
    robot_suffix: Annotated[str, Field(pattern=r"^\w*$")] = ""
    name: PortName = "/wholeBodyDynamics"
    period: Annotated[Positive, Field(ge=1e-4, le=1)] = 0.01
    imu_frame: str | None = None
    imu_mount: Annotated[MountName | Rotation | None, BeforeValidator(_imu_mount)] = (
        None
    )
    fixed_frame: str | None = None
    gravity: Annotated[Vector3, AfterValidator(_gravity)] = (0.0, 0.0, -9.81)
    calibration: Path | None = None
    fit: Path | None = None
    parts: dict[str, Names] | None = None
    axis_aliases: dict[str, str] = Field(default_factory=dict)
    sensor_aliases: dict[str, str] = Field(default_factory=dict)
    held_angles: dict[str, Number] = Field(default_factory=dict)
    contacts: Contacts = Contacts()
    filters: Filters = Filters()
    sensors: Sensors = Sensors()
    offsets: Offsets = Offsets()
    health: Health = Health()
    safety: Safety = Safety()
    skin: Skin = Skin()
    ports: Ports = Ports()
    gravity_compensation: GravityCompensation = GravityCompensation()
    realtime: Realtime = Realtime()
    # What YAML probably misread: each value's dotted key, and a sentence on it
    _misreadings: tuple[tuple[str, str], ...] = PrivateAttr(())

    @model_validator(mode="before")
    @classmethod
    def _without_null_robot(cls, content: object) -> object:
        """`robot: null` undoes an earlier file's prefix."""
        if isinstance(content, dict) and content.get("robot", "") is None:
            return {key: value for key, value in content.items() if key != "robot"}
        return content

    @model_validator(mode="after")
    def _with_suffix(self) -> "Settings":
        """`robot` stays unset, so that another body than the iCub's can change it."""
        if "robot" not in self.model_fields_set:
            self.__dict__["robot"] = f"icub{self.robot_suffix}"
        return self

    @property
    def is_simulator(self) -> bool:
        """Whether the robot may pause, run slow and be reset, as a simulator does."""
        if self.health.simulator is None:
            return self.offsets.at_startup == "zero"
        return self.health.simulator
