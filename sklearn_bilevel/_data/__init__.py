"""This layer holds the rows and their folds, and refuses a job that is too large."""
