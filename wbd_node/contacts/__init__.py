"""Where the world touches the robot: hypotheses, tracked touches, the graph of the
moment, wrench sharing.
"""
