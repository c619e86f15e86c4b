"""Fits from data: F/T matrices, inertial parameters and skin gains."""
