"""The smoothing functions behind the public ``smoothing`` module."""
