"""The loss seam: what is paid for a linear predictor, on the training and validation rows."""
