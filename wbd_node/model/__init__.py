"""The robot: its URDF, links, joints, frames and sensors, and the algebra
of wrenches.
"""
