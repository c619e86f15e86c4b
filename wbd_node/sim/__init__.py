"""A MuJoCo iCub.

It reads the URDF by itself and never calls iDynTree, so its forces are an independent
truth.
"""
