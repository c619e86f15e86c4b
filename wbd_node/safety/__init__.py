"""Whether a torque controller may be given a torque, and the hand-over. No I/O."""
