"""This layer has the display classes of ``plotting``."""
