"""The rows and their folds, in memory or on Dask, and the limits on the size of a job."""
