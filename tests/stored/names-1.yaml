# The axes or sensors on this port, in its order, as the robot told them.
format: 1
names: [torso_pitch, torso_roll, torso_yaw]
