"""Sparse linear models that solve for their penalty weights, with a certificate."""

from . import datasets, penalties, plotting, smoothing
from ._estimators.classifier import BilevelLpClassifier
from ._estimators.regressor import BilevelLpRegressor
from ._general.residuals import bkkt_residuals
from ._general.solve import BilevelResult, solve_bilevel

__all__ = [
    "BilevelLpClassifier",
    "BilevelLpRegressor",
    "BilevelResult",
    "bkkt_residuals",
    "datasets",
    "penalties",
    "plotting",
    "smoothing",
    "solve_bilevel",
]

# A pickle names a class by its module, and only the public path is promised to last.
for _name in ("BilevelLpClassifier", "BilevelLpRegressor", "BilevelResult"):
    globals()[_name].__module__ = __name__
