"""The search, which decides where the paper's method starts and which of its ends to keep."""
