"""Comparing agents with the optimum, on one scenario or a suite."""
