"""From checked rows and options to the solver's problem, and from its solution back."""
