"""Design matrices, which hide from the solver how X is stored, centred and scaled."""
