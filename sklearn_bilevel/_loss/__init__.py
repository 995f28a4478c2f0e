"""This layer is the loss seam, which says what a linear predictor costs on each split's rows."""
