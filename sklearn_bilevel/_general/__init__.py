"""The general problem, for users who bring their own functions."""
