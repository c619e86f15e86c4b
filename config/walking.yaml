# The robot starts on both feet, and a walking controller reads the soles' wrenches:
# each in its sole's frame, as the wholeBodyDynamics device gives it.
format: 1
contacts:
  support: [l_sole, r_sole]
ports:
  dialect: device
