"""Linear algebra that knows nothing of the bilevel problem."""
