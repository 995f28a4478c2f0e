"""The display classes of ``plotting``."""
