"""The preflight: what is wrong with a model, its settings or its data, and what to
change.
"""
