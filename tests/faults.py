"""Draw faults, have the simulator's injector apply them, and judge the feedback."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wbd_node.model import icub
from wbd_node.sim.channels import channels_of
from wbd_node.sim.faults import MAX_SIZE, FaultKind, InjectedFault
from wbd_node.sim.injection import FaultInjector

IMU = "/icub/inertial"
BOARDS = {part: f"/icub/{part}/state:o" for part in icub.PARTS}
SENSORS = {name: f"/icub/{limb}/analog:o" for name, limb in icub.SENSOR_LIMBS.items()}
# The joints whose torques the robot's boards use.
FED = {
    part: joints[:5] if "arm" in part else joints for part, joints in icub.PARTS.items()
}
del FED["head"]

FT_KINDS = ("spike", "spikes", "axis zero", "axis stuck", "frozen", "reboot", "step")
IMU_KINDS = ("spike", "spikes", "held", "accelerometer zeros", "frozen", "axis zero")
ENCODER_KINDS = ("spike", "slip", "zeros", "beyond limits", "mostly nan")
ANY_KINDS = ("silent", "nan", "drift", "noise")
# A sound robot could read these too, unless they are gross.
LIKE_MOTION = ("spike", "spikes", "step", "slip", "drift", "noise", "reboot")
ARM_FT = SENSORS["l_arm_ft"]
HIP_FT = SENSORS["l_leg_ft"]
ARM = BOARDS["left_arm"]
TICK = 0.01  # s
LONGEST_RUN = 15.0  # s, for which a fault that repeats is planned


@dataclass
class Fault:
    """A tamper for `Run.feed`.

    `size` runs from -1, which is nothing, through 0, barely harmful, to 1, gross.
    """

    source: str
    kind: str
    start: float
    length: float = math.inf
    size: float = 0.5
    channel: int = 0

    @property
    def parts(self):
        """Those that may stop. The torso carries the arms and the head."""
        if self.source == "imu":
            return set()
        if self.source in ("torso", "head"):
            return {"torso"}
        part = self.source
        if part in SENSORS:
            part = icub.SENSOR_LIMBS[part].replace("foot", "leg")
        return {part, "torso"} if "arm" in part else {part}

    def __call__(self, time, messages):
        if self.kind == "noise":
            self._add_noise(round(time - self.start, 3), messages)
        else:
            self._injector.apply(time, messages)

    @cached_property
    def _injector(self):
        return FaultInjector(self._as_injected())

    def _as_injected(self):
        """The simulator's faults that make up this one. SLIP adds to any reading."""
        axis, amount = self._axis_and_amount()
        stretch = self._stretch
        match self.kind:
            case "spike":
                seconds = TICK * (1 + self.channel % 3)
                return [stretch(FaultKind.SLIP, amount, axis, until=seconds)]
            case "spikes":
                return [
                    stretch(FaultKind.SLIP, amount, axis, after=time, until=time + TICK)
                    for time in np.arange(0, LONGEST_RUN, 0.4)
                ]
            case "held":
                # The tick before each hold gives the value that is held.
                seconds = TICK * math.ceil(4 + 9 * abs(self.size))
                return [
                    stretch(FaultKind.HELD, after=time - TICK, until=time + seconds)
                    for time in np.arange(0, LONGEST_RUN, 0.7)
                ]
            case "reboot":
                shifts = np.array([4, -4, 8, 0.2, 0.2, -0.1]) * 10**self.size
                end = self.start + self.length
                return [stretch(FaultKind.SILENT)] + [
                    InjectedFault(self.source, FaultKind.SLIP, shift, end, math.inf, i)
                    for i, shift in enumerate(shifts)
                ]
        simple = {
            "slip": stretch(FaultKind.SLIP, amount * (-1) ** self.channel, axis),
            "step": stretch(FaultKind.SLIP, 6 * amount, axis),
            "drift": stretch(FaultKind.DRIFT, amount / 4, axis),
            "beyond limits": stretch(FaultKind.BEYOND_LIMITS, 300.0, axis),
            "axis zero": stretch(FaultKind.ZERO_AXIS, channel=axis),
            "axis stuck": stretch(FaultKind.STUCK_AXIS, channel=axis),
            "frozen": stretch(FaultKind.FROZEN),
            "silent": stretch(FaultKind.SILENT),
            "zeros": stretch(FaultKind.ZEROS),
            "accelerometer zeros": stretch(FaultKind.ACCELEROMETER_ZEROS),
            "nan": stretch(FaultKind.MOSTLY_NAN, MAX_SIZE, axis),
            "mostly nan": stretch(FaultKind.MOSTLY_NAN, 8, after=TICK),
        }
        return [simple[self.kind]]

    def _stretch(self, kind, size=0.0, channel=None, after=0.0, until=math.inf):
        """A stretch of this fault, in seconds from its start."""
        after = max(after, 0.0)
        seconds = min(until, self.length) - after
        start = self.start + after
        return InjectedFault(self.source, kind, size, start, seconds, channel)

    def _add_noise(self, elapsed, messages):
        """On the spoilt axis's own triple, or on a board's first three joints."""
        if not 0 <= elapsed < self.length:
            return
        axis, amount = self._axis_and_amount()
        first = 0 if self.source in BOARDS else 3 * (axis // 3)
        channels = channels_of(self.source, messages)[first : first + 3]
        noise = np.random.default_rng(round(100 * elapsed)).normal(0, amount / 10, 3)
        for channel, error in zip(channels, noise, strict=False):
            channel.write(messages, channel.read(messages) + error)

    def _axis_and_amount(self):
        """Which of the source's numbers is spoilt, and by how much in its own unit."""
        axis = self.channel % 6
        if self.source in BOARDS:
            axis = self.channel % len(icub.PARTS[self.source][:4])
            least, most = 8.0, 90.0
        elif self.source == "imu":
            least, most = (1.5, 100.0) if axis < 3 else (20.0, 1000.0)
        else:
            least, most = (12.0, 2500.0) if axis < 3 else (1.5, 120.0)
        return axis, least * (most / least) ** self.size


def draw_fault(random, earliest, latest):
    source = random.choice([*BOARDS, *SENSORS, "imu", "imu"])
    own = ENCODER_KINDS if source in BOARDS else FT_KINDS
    kind = random.choice([*(IMU_KINDS if source == "imu" else own), *ANY_KINDS])
    length = random.choice([0.03, 0.1, 0.3, 1.0, math.inf])
    return Fault(
        source=str(source),
        kind=str(kind),
        start=round(random.uniform(earliest, latest), 2),
        length=random.uniform(0.3, 1.0) if kind == "reboot" else float(length),
        size=random.uniform(-1, 1),
        channel=int(random.integers(6)),
    )


def silence(start, end, ports=None):
    def tamper(time, messages):
        for port in list(ports or messages) if start <= time < end else ():
            messages.pop(port, None)

    return tamper


def together(*faults):
    def tamper(time, messages):
        for fault in faults:
            fault(time, messages)

    return tamper


def wrong_feedback(run, start=None):
    """For how many ms a controller got a torque over 1 Nm wrong, and the worst."""
    joints = [joint for part in FED.values() for joint in part]
    index = [run.estimator.joint_names.index(joint) for joint in joints]
    fed = np.array([feedback.torques[index] for feedback in run.feedbacks])
    true = np.array([[truth.torques[j] for j in joints] for truth in run.truths])
    errors = np.nan_to_num(np.abs(fed - true)).max(axis=1)
    errors = errors[run.span(start)] if start else errors
    return 10 * int((errors > 1).sum()), float(errors.max())


def fed_share(run, part, start, end=None):
    span = run.feedbacks[run.span(start, end)]
    return float(np.mean([part in feedback.stamps for feedback in span]))


def during(start, end, port, change):
    def tamper(time, messages):
        if start <= time < end:
            messages[port] = change(messages[port])
            if messages[port] is None:
                del messages[port]

    return tamper


def frozen(start, end, port):
    held = []

    def repeat(message):
        held.append(message)
        return held[0]

    return during(start, end, port, repeat)


def put(index, value):
    return lambda message: [
        value if i == index else item for i, item in enumerate(message)
    ]
