"""Draw faults, put them into a simulated robot's messages, and judge the feedback."""

import math
from dataclasses import dataclass, field

import numpy as np

from wbd_node.model import icub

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
    held: list = field(default_factory=list, repr=False)

    @property
    def port(self):
        return (BOARDS | SENSORS).get(self.source, IMU)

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
        elapsed = round(time - self.start, 3)
        message = messages.get(self.port)
        if message is None or elapsed < 0:
            return
        self.held = self.held or list(message)
        if self.kind == "reboot" and elapsed >= self.length:
            shifts = np.array([4, -4, 8, 0.2, 0.2, -0.1]) * 10**self.size
            message[:] = (message + shifts).tolist()
        elif self.kind in ("reboot", "silent") and elapsed < self.length:
            del messages[self.port]
        elif elapsed < self.length:
            self._spoil(elapsed, message)

    def _spoil(self, elapsed, message):
        index, least, most = self._axis()
        amount = least * (most / least) ** self.size
        match self.kind:
            case "spike" if elapsed < 0.01 * (1 + self.channel % 3):
                message[index] += amount
            case "spikes" if round(100 * elapsed) % 40 == 0:
                message[index] += amount
            case "slip":
                message[index] += amount * (-1) ** self.channel
            case "step":
                message[index] += 6 * amount
            case "drift":
                message[index] += amount * elapsed / 4
            case "noise":
                self._add_noise(elapsed, message, amount / 10)
            case "beyond limits":
                message[index] = 300.0
            case "axis zero":
                message[index] = 0.0
            case "axis stuck":
                message[index] = self.held[index]
            case "frozen":
                message[:] = self.held
            case "held" if round(100 * elapsed) % 70 < 4 + 9 * abs(self.size):
                message[:] = self.held
            case "held":
                self.held = list(message)
            case "zeros":
                message[:] = [0.0] * len(message)
            case "accelerometer zeros":
                message[3:6] = [0.0] * 3
            case "nan":
                message[index] = math.nan
            case "mostly nan" if round(100 * elapsed) % 8:
                message[:] = [math.nan] * len(message)

    def _add_noise(self, elapsed, message, deviation):
        """On the spoilt item's own triple, or on a board's first three joints."""
        first = 3 * (self._axis()[0] // 3) * (self.source not in BOARDS)
        noise = np.random.default_rng(round(100 * elapsed)).normal(0, deviation, 3)
        message[first : first + 3] = (message[first : first + 3] + noise).tolist()

    def _axis(self):
        """The item to spoil, and the least and the most that is added to it."""
        if self.source in BOARDS:
            joints = icub.PARTS[self.source][:4]
            return self.channel % len(joints), 8.0, 90.0
        axis = self.channel % 6
        if self.source == "imu":
            return (3 + axis, 1.5, 100.0) if axis < 3 else (3 + axis, 20.0, 1000.0)
        return (axis, 12.0, 2500.0) if axis < 3 else (axis, 1.5, 120.0)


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
