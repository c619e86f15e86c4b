# The iCub in Gazebo, whose F/T sensors have no offsets and which has no skin.
format: 1
robot: icubSim
offsets:
  at_startup: zero
skin:
  enabled: false
