"""The fitted model: its stored record, its predictions, and its table of effects."""
