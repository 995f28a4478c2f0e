"""This layer has the smoothing functions behind the public ``smoothing`` module."""
