"""From raw readings to signals that the dynamics can trust: health, correction,
filters, derivatives.
"""
