"""Losses, which say what a linear predictor costs on each split's rows."""
