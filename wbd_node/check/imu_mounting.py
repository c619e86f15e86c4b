"""Does the IMU agree with gravity and with the encoders?"""

import math

import numpy as np

from wbd_node.check.finding import Diagnostic, Level
from wbd_node.check.turns import best_turn, describe_turn, is_turned
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

MAX_TILT = math.radians(20)
MIN_NECK_RATE = math.radians(3)  # rad/s, root mean square
_REMEDY = (
    "give the IMU's true rotation in imu_mount, set imu_frame to the frame that it "
    "really has, or correct that frame in the URDF"
)


def imu_findings(
    rows: Array, still: str, fitting_mount: str | None
) -> list[Diagnostic]:
    """Judge the IMU.

    Args:
        rows: (samples, 4, 3), in the IMU's frame: the expected and the measured
            acceleration in m/s², then the expected and the measured rate in rad/s.
        still: The frame that was taken to be still and upright.
        fitting_mount: A known mount that the data fit, if any.
    """
    up, accelerometer, rate, gyroscope = rows.transpose(1, 0, 2)
    magnitude = float(np.linalg.norm(accelerometer, axis=1).mean())
    if abs(magnitude / STANDARD_GRAVITY - 1) > 0.1:
        text = f"the accelerometer reads {magnitude:.2f} m/s², not 9.81"
        return [Diagnostic(Level.ERROR, text, "its port must carry m/s²")]
    gravity = float(np.linalg.norm(up[0]))
    cosine = float((up * accelerometer).sum(axis=1).mean()) / (magnitude * gravity)
    tilt = math.acos(min(1.0, max(-1.0, cosine)))
    text = (
        f"the IMU sees gravity {math.degrees(tilt):.0f}° from where it is with "
        f"{still} upright"
    )
    if tilt > MAX_TILT and fitting_mount is not None:
        text += f"; its data fit the {fitting_mount} mount"
        remedy = (
            f"set imu_mount to {fitting_mount}, or name the right robot with --model"
        )
        return [Diagnostic(Level.ERROR, text, remedy)]
    upright = Diagnostic(Level.OK, text)
    if tilt > MAX_TILT:
        remedy = f"check --support; if that frame is upright, {_REMEDY}"
        upright = Diagnostic(Level.ERROR, text, remedy)
    return [upright, _heading(up, accelerometer, rate, gyroscope, still)]


def _heading(
    up: Array, accelerometer: Array, rate: Array, gyroscope: Array, still: str
) -> Diagnostic:
    bias = np.median(gyroscope - rate, axis=0).clip(-MIN_NECK_RATE, MIN_NECK_RATE)
    gyroscope = gyroscope - bias
    if _rms(np.cross(rate, up / np.linalg.norm(up[0]))) < MIN_NECK_RATE:
        text = "the IMU's heading is unchecked: the head did not nod"
        return Diagnostic(Level.WARNING, text, "move the neck and check again")
    weight = _rms(rate) / STANDARD_GRAVITY
    turn, left = best_turn(
        np.vstack([rate, weight * up]), np.vstack([gyroscope, weight * accelerometer])
    )
    if is_turned(turn, left):
        text = f"the IMU disagrees with the encoders: it is {describe_turn(turn)}"
        return Diagnostic(Level.ERROR, text, _REMEDY)
    gain = _rms(gyroscope) / _rms(rate)
    is_to_scale = 0.5 < gain < 2
    if is_to_scale and _rms(gyroscope - rate) <= _rms(rate):
        return Diagnostic(Level.OK, "the gyroscope agrees with the encoders")
    scale = "" if is_to_scale else f" (it reads {gain:.2g} times their rate)"
    return Diagnostic(
        Level.ERROR,
        f"the gyroscope does not follow the encoders{scale}",
        f"its port must carry deg/s, and {still} must be still: see --support",
    )


def _rms(vectors: Array) -> float:
    return float(np.sqrt(np.square(vectors).sum(axis=1).mean()))
