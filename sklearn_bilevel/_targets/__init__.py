"""The kinds of y: numbers, classes and survival times."""
