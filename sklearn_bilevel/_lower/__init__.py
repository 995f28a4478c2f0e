"""This layer solves the training problem, which is the lower level."""
