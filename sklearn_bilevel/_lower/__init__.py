"""The training problem at fixed weights, and along a path."""
