# The robot stands on both feet.
format: 1
contacts:
  support: [l_sole, r_sole]
