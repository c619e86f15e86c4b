"""The estimator, which wires the stages, and all that follows each of its estimates."""
