"""This layer is the design seam, which hides how X is held, centred and scaled."""
