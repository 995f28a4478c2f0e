"""Where to look: the range of the weights, paths through it, and the choice of the end."""
