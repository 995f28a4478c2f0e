"""The general bilevel problem, for users who bring their own functions."""
