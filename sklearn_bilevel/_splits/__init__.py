"""The smooth part of every split's problem: a loss on a design, or a user's functions."""
