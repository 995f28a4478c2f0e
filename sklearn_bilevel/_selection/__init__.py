"""The choice of a small model: make candidates, pick one by a rule, and certify it."""
