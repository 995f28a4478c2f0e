"""Sparse linear models that solve for their penalty weights, with a certificate."""

from . import datasets, penalties, smoothing
from ._estimators.regressor import BilevelLpRegressor

__all__ = ["BilevelLpRegressor", "datasets", "penalties", "smoothing"]
