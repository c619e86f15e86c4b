# The filters of wholeBodyDynamics, for torque loops that were tuned on its 50 ms of lag.
# docs/migration.md explains how to leave them behind safely.
format: 1
filters:
  ft_hz: 3.0
  imu_hz: 3.0
  joint_velocity_hz: 3.0
  joint_acceleration_hz: 3.0
  use_joint_acceleration: false
  use_angular_acceleration: false
