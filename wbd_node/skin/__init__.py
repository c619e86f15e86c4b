"""The taxels themselves: geometry, baselines, clusters, and the integral from pressure
to wrench.
"""
