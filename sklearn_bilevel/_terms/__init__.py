"""A model's terms, which *expand* the cells of a table into one column for each coefficient."""
