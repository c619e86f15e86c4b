"""The controllers of Nori et al. 2015, fed by our estimates.

They drive the simulated iCub only, never a real one.
"""
