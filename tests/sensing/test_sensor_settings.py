"""The `sensors` settings: the accelerometer's bias and each source's delay."""

import numpy as np
import pytest

from tests.oracle import exact_estimator
from wbd_node import InputError, Sample


def test_the_accelerometer_s_bias_is_taken_off_its_reading():
    bias = [0.1, -0.2, 0.3]
    upright = np.array([0.0, 0.0, 9.81])

    def torques(reading, **changes):
        sample = Sample(
            time=0.0,
            joint_positions=np.zeros(32),
            ft=np.zeros((6, 6)),
            accelerometer=reading,
            gyroscope=np.zeros(3),
        )
        return exact_estimator(**changes).step(sample).torques

    corrected = torques(upright + bias, sensors__accelerometer_bias=bias)
    assert corrected == pytest.approx(torques(upright))
    assert torques(upright + bias) != pytest.approx(torques(upright), abs=0.01)


@pytest.mark.parametrize("delay", [0.02, -0.004])
def test_a_late_part_is_brought_to_the_time_of_the_others(delay):
    speed = 0.2
    estimator = exact_estimator(sensors__delays={"left_arm": delay})
    late = estimator.robot.parts["left_arm"]
    for time in np.arange(150) / 100:
        positions = np.full(32, speed * time)
        positions[late] -= speed * delay
        estimate = estimator.step(Sample(time=time, joint_positions=positions))
    assert estimate.joint_positions == pytest.approx(speed * time, abs=1e-4)


def test_a_delay_needs_a_source_that_exists():
    with pytest.raises(InputError, match=r"sensors.delays: 'imuu'. Did you mean 'imu'"):
        exact_estimator(sensors__delays={"imuu": 0.02})


def test_a_delay_in_milliseconds_is_refused():
    with pytest.raises(InputError, match=r"sensors.delays.imu should be less than"):
        exact_estimator(sensors__delays={"imu": 20})
