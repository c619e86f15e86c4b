# An iCub or an ergoCub in Gazebo, whose F/T sensors have no offsets and which has no skin.
# docs/gazebo.md is the guide.
format: 1
robot: null  # the body's own prefix, and then the suffix: /icubSim or /ergocubSim
robot_suffix: Sim
health:
  simulator: true
offsets:
  at_startup: zero
skin:
  enabled: false
