# Like the wholeBodyDynamics device of whole-body-estimators, as the robots configure it:
# everything filtered at 3 Hz, which is 50 ms of lag, and no accelerations.
format: 1
filters:
  ft_hz: 3.0
  imu_hz: 3.0
  joint_velocity_hz: 3.0
  joint_acceleration_hz: 3.0
  use_joint_acceleration: false
  use_angular_acceleration: false
ports:
  dialect: device
