# Every setting at its default. Copy this file, keep the lines that you change, and pass it with --config.
# docs/settings.md explains each key.
format: 1
# model: iCubGenova04  # a robot's name or a URDF; $YARP_ROBOT_NAME if that is set
robot: icub
robot_suffix: ""
name: /wholeBodyDynamics
period: 0.01
imu_frame: null
imu_mount: null
fixed_frame: null
gravity: [0.0, 0.0, -9.81]
calibration: null
fit: null
parts: null
axis_aliases: {}
sensor_aliases: {}
held_angles: {}
contacts:
  support: [root_link]
  assumed: null
  hypotheses: []
  presets: {}
  moment_length: 0.1
  locate: false
  follow_supports: true
  planar: null
  min_load: 10.0
filters:
  derivative_hz: null
  motion_hz: null
  ft_hz: null
  imu_hz: null
  joint_velocity_hz: null
  joint_acceleration_hz: null
  use_joint_velocity: true
  use_joint_acceleration: true
  use_angular_velocity: true
  use_angular_acceleration: true
sensors:
  accelerometer_bias: [0.0, 0.0, 0.0]
  delays: {}
offsets:
  at_startup: auto
  file: null
  still_seconds: 1.0
  max_joint_motion: 0.02
  timeout: 10.0
  pre_estimated: {}
health:
  stale_after: 0.04
  bridge: 0.08
  frozen_after: 0.06
  max_force: 3000.0
  max_moment: 150.0
  limit_margin: 0.6
  simulator: null
  check_motors: true
  disabled: []
  broken_encoders: {}

safety:
  max_tilt: 0.14
  check_offsets: true
  max_torque: {}
  keep_stops: 10
  stops_folder: null
skin:
  enabled: true
  mode: location
  kind: auto
  parts: {}
  min_taxels: 2
  timeout: 0.2
  taxels: none
  positions: null
  calibration: null
  threshold: 3.0
ports:
  dialect: legacy
  carrier: fast_tcp
  autoconnect: false
  hand_over: true
  guardian: true
  sockets: true
  imu: null
  ft: {}
  skin_events: /skinManager/skin_events:o
  wrenches: {}
gravity_compensation:
  enabled: false
  base: null
  joints: null
realtime:
  priority: null
  cpu: null
