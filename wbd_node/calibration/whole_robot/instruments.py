"""The fit treats the IMU and the F/T sensors alike, as *instruments* of six channels.

The IMU comes first, and the F/T sensors follow in the robot's order. The IMU's channels
are its gyroscope, rad/s, and its accelerometer, m/s². An F/T sensor's are force, N, and
moment, Nm.
"""

from wbd_node.model.robot import IMU, Robot

# Along an array's axis of instruments.
THE_IMU = 0
FT_SENSORS = slice(1, None)

# Along the IMU's channels.
GYROSCOPE = slice(0, 3)
ACCELEROMETER = slice(3, 6)


def instrument_of(sensor: int) -> int:
    """An F/T sensor's index among the instruments."""
    return 1 + sensor


def instrument_names(robot: Robot) -> tuple[str, ...]:
    """All of them, in order."""
    return (IMU, *robot.sensor_names)
