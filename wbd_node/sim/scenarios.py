"""What the simulated robot does, and what is done to it.

Each starts with some still seconds.
"""

from dataclasses import dataclass, field
from typing import Literal

from wbd_node.errors import unknown

STILL_SECONDS = 3.0
RAMP_SECONDS = 0.1  # for a load to come on, and to go
GRAVITY = 9.81

# Degrees, by joint name without its side.
REST_POSE = {
    "shoulder_pitch": -30,
    "shoulder_roll": 35,
    "shoulder_yaw": 10,
    "elbow": 55,
    "wrist_pitch": -15,
}
REST_POSE |= {"hip_pitch": 30, "hip_roll": 15, "knee": -40, "torso_pitch": 5}
STANDING_POSE = REST_POSE | {
    "hip_pitch": 15,
    "hip_roll": 0,
    "knee": -30,
    "ankle_pitch": -15,
}
WALKING_POSE = STANDING_POSE | {"hip_pitch": 25, "knee": -50, "ankle_pitch": -25}


@dataclass(frozen=True)
class Gait:
    """A straight walk, which begins after the still seconds with the left foot."""

    steps: int = 12
    step_seconds: float = 0.7
    step_length: float = 0.12  # m from one sole to the other
    step_height: float = 0.02  # m
    double_support: float = 0.25  # share of a step in which both feet are down
    strike_speed: float = 0.06  # m/s at which a sole meets the floor


@dataclass(frozen=True)
class Squat:
    """The hips go down by `depth`, m, and up again, between two times in s."""

    start: float
    end: float
    depth: float


@dataclass(frozen=True)
class Hoisting:
    """When a crane begins to lower the robot and to lift it, and for how long, in s."""

    down_at: float = 4.0
    up_at: float = 12.0
    seconds: float = 3.0


@dataclass(frozen=True)
class Push:
    """A force that the skin does not feel, N in a frame's axes and at its origin.

    `start` and `end` are seconds of the scenario.
    """

    frame: str
    start: float
    end: float
    force: tuple[float, float, float]
    ramp: float = RAMP_SECONDS


@dataclass(frozen=True)
class Press:
    """A touch on the skin.

    It slides along the patch from `along[0]` to `along[1]`, in metres from its middle.
    """

    part: str
    start: float
    end: float
    newtons: float
    along: tuple[float, float] = (0.0, 0.0)
    around: float = 0.0
    tilt_degrees: float = 0.0  # from the normal, along the limb
    ramp: float = RAMP_SECONDS


@dataclass(frozen=True)
class Tolerances:
    """How far a robot may be from its drawings. Each error is uniform within its
    bounds, except that gains and cross-talk are normal, with these deviations. With
    `factory_matrices`, the arms' and hips' sensors are as far off as labs found theirs.
    """

    mass: float = 0.1  # of each link's
    centre_of_mass: float = 0.005  # m on each axis
    encoder_zero: float = 1.0  # degrees
    imu_mounting: float = 1.5  # degrees about each axis
    accelerometer_bias: float = 0.15  # m/s² on each axis
    imu_delay: tuple[float, float] = (0.015, 0.025)  # s
    ft_delay: tuple[float, float] = (0.0, 0.004)  # s
    gain: float = 0.04
    cross_talk: float = 0.01
    factory_matrices: bool = False


@dataclass(frozen=True)
class Flaws:
    """How the robot differs from its model and its sensors from their data sheet."""

    mass_error: float = 0.0  # each link is this share too heavy or too light
    added_masses: tuple[tuple[str, float], ...] = ()
    gain_error: float = 0.0  # of each F/T axis; cross-talk is a third of it
    warming: float = 0.0  # °C per second
    drift: float = 0.0  # N/°C on each force axis
    gyroscope_bias: float = 0.0  # deg/s, in a random direction
    imu_holds: float = 0.0  # times a second that the IMU repeats a value for a while
    homing_seconds: float = 0.0  # for which the boards home at the start
    tolerances: Tolerances | None = None


@dataclass(frozen=True)
class Scenario:
    """Every joint follows two sines with frequencies within `hz`, over `reach` of its
    range at most.
    """

    description: str
    seconds: float
    mount: Literal["pole", "l_sole", "floor", "crane"] = "pole"
    pose: dict[str, int] = field(default_factory=lambda: REST_POSE)
    reach: float = 0.0
    hz: tuple[float, float] = (0.06, 0.4)
    loads: tuple[Push | Press, ...] = ()
    flaws: Flaws = Flaws()
    taxels: bool = False
    vacuum_pascals: float = 0.0
    table: bool = False
    still_seconds: float = STILL_SECONDS
    locate: bool = False
    gait: Gait | None = None
    squat: Squat | None = None
    hoisting: Hoisting = Hoisting()

    @property
    def settings(self) -> dict[str, object]:
        """What the estimator has to be told.

        Standing is slow, and its controller feeds the speeds' noise back.
        """
        settings: dict[str, object] = {"contacts.support": self.support}
        if self.mount == "floor" and self.gait is None:
            settings["filters.derivative_hz"] = 2.0
        if self.locate:
            settings["contacts.locate"] = True
        return settings

    @property
    def is_torque_controlled(self) -> bool:
        """Whether `demo` must move it: it stands free, and has no motion of its own."""
        return self.mount == "floor" and not (self.reach or self.gait or self.squat)

    @property
    def has_floor(self) -> bool:
        """Whether the soles can meet a floor."""
        return self.mount in ("floor", "crane")

    @property
    def support(self) -> tuple[str, ...]:
        """The frames at which the world holds the robot at the start."""
        return {
            "pole": ("root_link",),
            "crane": ("root_link",),
            "l_sole": ("l_sole",),
            "floor": ("l_sole", "r_sole"),
        }[self.mount]


def _on_shin(
    turn: int, kilograms: float, along: float, tilt_degrees: float = 0.0
) -> Press:
    start = STILL_SECONDS + 1.5 * turn
    return Press(
        "right_lower_leg",
        start,
        start + 1.1,
        GRAVITY * kilograms,
        (along, along),
        0.0,
        tilt_degrees,
    )


# The masses and angles of Andrade Chavez et al. 2018, tables I and II.
SHIN_WEIGHTS = tuple(
    _on_shin(i, kg, 0.028 - 0.011 * i)
    for i, kg in enumerate((0.5, 1.0, 1.5, 1.7, 1.9, 3.0))
)
SHIN_ANGLES = tuple(
    _on_shin(6 + i, 1.0, 0.02, tilt) for i, tilt in enumerate((0.0, 5.0, 10.0, 15.0))
)
ARM_TOUCHES = (
    Press("left_upper_arm", 18.0, 20.0, 8.0, around=0.01, tilt_degrees=6.0),
    Press("left_forearm", 18.0, 20.0, 6.0, around=-0.01, tilt_degrees=-8.0),
    Press("left_hand", 18.0, 20.0, 4.0, tilt_degrees=5.0),
)

ORDINARY_FLAWS = Flaws(
    warming=0.04, drift=0.3, tolerances=Tolerances(factory_matrices=True)
)

SCENARIOS = {
    "touch": Scenario(
        "on its pole; a touch slides along the left arm, a second lands on the "
        "right shin, a hand is pushed",
        seconds=15,
        reach=0.1,
        loads=(
            Press("left_upper_arm", 4.0, 6.5, 10.0, along=(-0.025, 0.025)),
            Press("left_forearm", 6.5, 10.0, 10.0, along=(-0.03, 0.03)),
            Press("right_lower_leg", 8.0, 11.0, 20.0, tilt_degrees=10.0),
            Push("r_hand_dh_frame", 12.0, 14.0, (0.0, 3.0, -4.0)),
        ),
    ),
    "collision": Scenario(
        "moving on its pole; it is pushed on both forearms and a shin, where no skin "
        "feels it",
        seconds=13,
        reach=0.1,
        loads=(
            # The z axes of these frames point out of the covers.
            Push("l_forearm_skin_4", 4.0, 5.5, (0.0, 0.0, -12.0)),
            Push("r_lower_leg_skin_20", 7.0, 8.5, (3.0, 0.0, -25.0)),
            Push("r_forearm_skin_10", 10.0, 11.5, (0.0, 2.0, -15.0)),
        ),
        locate=True,
    ),
    "still": Scenario("on its pole, at rest", seconds=10),
    "swing": Scenario(
        "on its pole; all joints move at up to 1 Hz",
        seconds=15,
        reach=0.25,
        hz=(0.15, 1.0),
    ),
    "one-foot": Scenario(
        "swaying, with its left sole fixed to the floor", 15, "l_sole", reach=0.08
    ),
    "excite": Scenario(
        "in wide, slow motion on one fixed foot; its masses are 20 % off, and "
        "the left hand holds 0.3 kg",
        seconds=45,
        mount="l_sole",
        reach=0.4,
        flaws=Flaws(mass_error=0.2, added_masses=(("l_hand", 0.3),)),
    ),
    "miscalibrated": Scenario(
        "in wide, slow motion on its pole; the F/T sensors have wrong gains, "
        "cross-talk and thermal drift",
        seconds=60,
        reach=0.5,
        flaws=Flaws(gain_error=0.1, warming=0.25, drift=1.0),
    ),
    "flawed": Scenario(
        "in wide, slow motion on its pole; its masses, encoder zeros and IMU are a "
        "little off, and its F/T sensors as far as labs have found",
        seconds=60,
        reach=0.5,
        flaws=ORDINARY_FLAWS,
    ),
    "flawed-standing": Scenario(
        "the same robot, free on both feet; only its upper body moves",
        seconds=45,
        mount="floor",
        pose=STANDING_POSE,
        reach=0.4,
        flaws=ORDINARY_FLAWS,
    ),
    "flawed-test": Scenario(
        "the same robot on its pole, in another, quicker motion",
        seconds=20,
        reach=0.3,
        hz=(0.1, 0.6),
        flaws=ORDINARY_FLAWS,
    ),
    "rough": Scenario(
        "on its pole; it homes first, then moves; its gyroscope has a bias, and its "
        "IMU often repeats a value",
        seconds=18,
        reach=0.2,
        hz=(0.1, 0.6),
        flaws=Flaws(gyroscope_bias=3.5, imu_holds=1.0, homing_seconds=2.0),
        still_seconds=6.0,
    ),
    "vacuum-bag": Scenario(
        "under a known, even pressure of up to 50 kPa on all its skin",
        9,
        taxels=True,
        vacuum_pascals=50e3,
    ),
    "skin-weights": Scenario(
        "loaded with weights on the right shin, then tilted ones, then three "
        "touches on the left arm",
        seconds=21,
        pose=REST_POSE | {"r_hip_pitch": 90, "r_hip_roll": 0, "r_knee": 0},
        loads=(*SHIN_WEIGHTS, *SHIN_ANGLES, *ARM_TOUCHES),
        taxels=True,
    ),
    "walk": Scenario(
        "free on both feet; it walks twelve steps, stops, and is pushed in the back",
        seconds=17,
        mount="floor",
        pose=WALKING_POSE,
        reach=0.04,
        gait=Gait(),
        loads=(Push("chest", 15.0, 15.15, (0.0, 0.0, 50.0), ramp=0.02),),
    ),
    "lowered": Scenario(
        "lowered to the floor by a crane; it squats, and is lifted again",
        seconds=17,
        mount="crane",
        pose=STANDING_POSE,
        reach=0.04,
        squat=Squat(7.5, 11.5, 0.05),
    ),
    "balance": Scenario(
        "free on both feet, swaying under torque control on our estimates",
        25,
        "floor",
        STANDING_POSE,
    ),
    "table": Scenario(
        "free on both feet, leaning both forearms on a table under torque "
        "control on our estimates",
        seconds=18,
        mount="floor",
        pose=STANDING_POSE
        | {
            "shoulder_pitch": -25,
            "shoulder_roll": 15,
            "shoulder_yaw": 0,
            "elbow": 75,
            "wrist_pitch": 0,
        },
        table=True,
    ),
}


def find_scenario(name: str) -> Scenario:
    """The scenario of that name, or an error that lists them all."""
    if name not in SCENARIOS:
        raise unknown("scenario", name, SCENARIOS)
    return SCENARIOS[name]
