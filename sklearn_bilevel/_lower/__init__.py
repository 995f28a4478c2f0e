"""Solvers of the training problem, which is the lower level."""
