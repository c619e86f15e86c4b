"""Every reason why a part is not fed, and what to do about it."""

from dataclasses import dataclass
from enum import Enum

ON_TRIAL = "wait half a second"  # the remedy for a source that is on its way back


class Why(Enum):
    """Each value is a reason and its remedy, with `{name}` and `{detail}` to fill."""

    NO_ENCODERS = (
        "its encoders send nothing",
        "start that part of the robot, and check --robot",
    )
    UNKNOWN_POSE = (
        "{name}'s encoders send nothing, although a sensor on it does",
        "start that part; if it is fixed, give its pose in held_angles",
    )
    NO_SENSOR = (
        "{name} sends nothing, although this robot has it",
        "start it, or name its port in ports.ft; to do without, say `sensor "
        "off {name}`",
    )
    BAD_SOURCE = (
        "{name} has failed: {detail}",
        "check that board and its cables; it is used again when it reads as before",
    )
    RECOVERING = ("{name} is back from a fault, and on trial", ON_TRIAL)
    ROBOT_SILENT = (
        "all of the robot's ports have fallen silent at once",
        "check the robot's network and its yarprobotinterface; a dumper's computer "
        "that paused looks the same",
    )
    HOMING = ("{name} is homing", "wait until the robot has calibrated its joints")
    UNNAMED = (
        "{name} has not told its names, and their order is not guessed",
        "check that its RPC port answers; it is asked again twice a second",
    )
    LATE = (
        "{name}'s messages come late",
        "check the network; for a simulator set YARP_CLOCK; if a clock was set, say "
        "`trust {name}`",
    )
    SLIPPED = (
        "an encoder of {name} has jumped ({detail})",
        "calibrate that joint again; if its angle is right now, say `trust {name}`",
    )
    BEYOND_LIMITS = (
        "{name} is beyond its limits",
        "calibrate that joint again; if it can go there, raise health.limit_margin; "
        "if its encoder is broken, say `encoder hold {name} <radians>`",
    )
    BAD_ENCODER = (
        "the encoder of {name} is {detail}",
        "mend it, or fix the joint and give its angle: `encoder hold {name} "
        "<radians>`, or health.broken_encoders",
    )
    OFF_MOTOR = (
        "the encoder of {name} is at odds with its motor: it is stuck, or has drifted",
        "mend it, or fix the joint and say `encoder hold {name} <radians>`; if it is "
        "right, say `trust {detail}` or set health.check_motors to false",
    )
    MISNAMED = (
        "its board has no axis named {name}, but one that the model lacks",
        "map the board's name to {name} in axis_aliases",
    )
    ONLY_ZEROS = (
        "{name} sends nothing but zeros",
        "wait for its board to start; if that is its pose, move one of its joints",
    )
    UNCALIBRATED = (
        "the robot has not calibrated {detail}",
        "calibrate in yarpmotorgui; or, for each joint that stays so, give its angle: "
        "`encoder hold {name} <radians>`, or health.broken_encoders",
    )
    HARDWARE_FAULT = (
        "{name} is in hardware fault",
        "clear the fault in yarpmotorgui; or fix the joint and give its angle: "
        "`encoder hold {name} <radians>`, or health.broken_encoders",
    )
    VETTING = ("{name} has yet to pass its test", ON_TRIAL)
    GRAVITY_SIZE = (
        "the IMU reads {detail} m/s², not 9.81",
        "its port must carry m/s², and the gyroscope's deg/s, which `wbd-node check` "
        "tests; or do without it, with --fixed-frame",
    )
    NO_GRAVITY = (
        "gravity has not been seen yet, and {name} has failed: {detail}",
        "mend it, or do without the IMU, with --fixed-frame",
    )
    OTHER_MOUNT = (
        "the IMU's data fit the {detail} mount, and not the one in use",
        "set imu_mount to {detail}, or name the right robot with --model",
    )
    TILTED = (
        "the IMU and the encoders put {name} {detail} degrees from upright",
        "check --support, imu_mount, and that neck and torso have homed; if the robot "
        "really is tilted, say `trust tilt` or raise safety.max_tilt",
    )
    GRAVITY_MOVED = (
        "{name} is back from a fault, but gravity is not yet where it was",
        "if this lasts with the robot at rest, calibrate its joints again; or, if the "
        "robot was tilted, say `trust tilt`",
    )
    NO_OFFSET = (
        "{name} has no offset yet: {detail}",
        "keep the robot still for a second, touching nothing but its support",
    )
    OFFSET_UNTESTED = (
        "{name}'s stored offset does not match the model's prediction yet",
        "free the limb and say `offsets calibrate`; if it bears a load, say "
        "`trust offsets` or set safety.check_offsets to false",
    )
    OFFSET_CHANGED = (
        "{name} does not read as it did before the interruption",
        "free the limb and say `offsets calibrate`; if a load explains it, say "
        "`trust {name}`",
    )
    WRONG_SUPPORT = (
        "{name}'s offset was taken on the wrong support: the robot was on {detail}",
        "keep the robot still and say `offsets calibrate`, and name that support with "
        "--support next time; or say `trust offsets` to go on with corrected ones",
    )
    OFFSET_GUESSED = (
        "the robot was never still, so the live node would have had no F/T offsets",
        "begin the recording with a still second, or give stored offsets",
    )
    NOT_MEASURED = (
        "no working F/T sensor measures it",
        "start its sensor, or name that sensor's port in ports.ft; if it is in "
        "health.disabled, `sensor on` uses it again",
    )
    UNMEASURED_TOUCH = (
        "{name} is touched, and the sensor that would measure that is out",
        "end the touch, or mend the sensor",
    )
    TORQUE_TOO_LARGE = (
        "{name}'s torque of {detail} Nm is not plausible",
        "free the limb; if it stays stopped, run `wbd-node check --live` and say "
        "`offsets calibrate`; if such a torque is right, raise safety.max_torque",
    )
    SETTLING = (
        "it was stopped lately, and must be sound for {detail} s",
        "wait; each new stop doubles that time",
    )
    NODE_FAILING = ("the node gives no estimates", "see its log")


@dataclass(frozen=True)
class Obstacle:
    """Why one part is not fed. `name` is the source, joint or frame concerned."""

    why: Why
    name: str = ""
    detail: str = ""

    @property
    def reason(self) -> str:
        """Why, for a person."""
        return self._fill(self.why.value[0])

    @property
    def remedy(self) -> str:
        """What that person can do."""
        return self._fill(self.why.value[1])

    def _fill(self, template: str) -> str:
        return template.format(name=self.name, detail=self.detail)
