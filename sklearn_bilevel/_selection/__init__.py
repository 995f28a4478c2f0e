"""This layer picks a small model: it makes candidates, picks one by a rule, and certifies it."""
