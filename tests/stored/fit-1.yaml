# What `wbd-node self-calibrate` found.
# Each parameter is [value, standard deviation, the prior's], in SI units and radians.
# covariance.npy has their covariance, in this order.
format: 1
accepted: true
files: {settings.yaml: 9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08}
parameters:
  mass/l_hand: [0.031, 0.034, 0.07]
  centre_of_mass/head/x: [-0.0012, 0.0021, 0.004]
  encoder_zero/l_elbow: [-0.007, 0.003, 0.01396263]
  imu_mounting/x: [-0.019, 0.0002, 0.02617994]
  accelerometer_bias/y: [0.125, 0.001, 0.15]
  ft_matrix/l_arm_ft/Fx per Ty: [0.03, 0.05, 0.3]
  thermal_drift/l_arm_ft/Fz: [0.0, 0.0, 0.0]
  delay/imu: [0.0171, 0.0008, 0.03]
