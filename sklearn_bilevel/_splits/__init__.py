"""This layer has the smooth part of every split: a loss on a design, or a user's functions."""
