# Like the legacy wholeBodyDynamics module of icub-main, which most iCubs run: F/T readings
# unfiltered, the accelerometer at 3 Hz, joint accelerations in use, and no gyroscope.
format: 1
filters:
  imu_hz: 3.0
  use_angular_velocity: false
  use_angular_acceleration: false
ports:
  dialect: legacy
