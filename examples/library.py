"""The estimator as a library: zero the sensors on a still robot, then feel a push on
its left hand.
"""

import numpy as np

from wbd_node import Estimator, Sample, load_settings

estimator = Estimator(
    load_settings(overrides={"model": "iCubGenova04", "fixed_frame": "root_link"})
)
pose = np.zeros(len(estimator.joint_names))
readings = np.zeros((len(estimator.sensor_names), 6))

for cycle in range(120):  # the first still second gives the F/T offsets
    estimate = estimator.step(
        Sample(time=cycle / 100, joint_positions=pose, ft=readings)
    )

readings[estimator.sensor_names.index("l_arm_ft"), 0] += 5.0
estimate = estimator.step(Sample(time=1.2, joint_positions=pose, ft=readings))

print(
    "l_elbow torque:",
    estimate.torques[estimator.joint_names.index("l_elbow")].round(3),
    "Nm",
)
for contact in estimate.contacts:
    print(
        f"{contact.link} ({contact.source}): {np.linalg.norm(contact.wrench[:3]):.1f} N"
    )
