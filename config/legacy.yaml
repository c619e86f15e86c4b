# The filters of the wholeBodyDynamics device, with the ports of the legacy module.
# The presets `module` and `device` each match one of the two; see docs/migration.md.
format: 1
filters:
  derivative_hz: 3.5
  motion_hz: 1.0
  ft_hz: 3.0
  imu_hz: 3.0
  joint_velocity_hz: 3.0
  joint_acceleration_hz: 3.0
  use_joint_acceleration: false
  use_angular_acceleration: false
