"""This layer solves the general problem, for users who bring their own functions."""
