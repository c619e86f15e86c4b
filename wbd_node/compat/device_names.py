"""The wholeBodyDynamics device's names for settings that we have too."""

CUTOFFS = {
    "imuFilterCutoffInHz": "filters.imu_hz",
    "forceTorqueFilterCutoffInHz": "filters.ft_hz",
    "jointVelFilterCutoffInHz": "filters.joint_velocity_hz",
    "jointAccFilterCutoffInHz": "filters.joint_acceleration_hz",
}
SWITCHES = {
    "useJointVelocity": "filters.use_joint_velocity",
    "useJointAcceleration": "filters.use_joint_acceleration",
}
