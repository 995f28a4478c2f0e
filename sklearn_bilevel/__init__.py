"""Sparse linear models that solve for their own penalty weights."""

from . import datasets, losses, penalties, plotting, smoothing
from ._estimators.additive import (
    BilevelAdditiveClassifier,
    BilevelAdditiveCox,
    BilevelAdditiveRegressor,
    from_json,
)
from ._estimators.classifier import BilevelLpClassifier
from ._estimators.cox import BilevelLpCox
from ._estimators.regressor import BilevelLpRegressor
from ._general.residuals import bkkt_residuals
from ._general.solve import BilevelResult, solve_bilevel
from ._kernels import AVAILABLE as HAS_COMPILED_CORE
from ._versions import show_versions

__version__ = "0.5.0"

__all__ = [
    "HAS_COMPILED_CORE",
    "BilevelAdditiveClassifier",
    "BilevelAdditiveCox",
    "BilevelAdditiveRegressor",
    "BilevelLpClassifier",
    "BilevelLpCox",
    "BilevelLpRegressor",
    "BilevelResult",
    "bkkt_residuals",
    "datasets",
    "from_json",
    "losses",
    "penalties",
    "plotting",
    "show_versions",
    "smoothing",
    "solve_bilevel",
]

# A pickle names a class by its module, and only the public path is promised to last.
for _name in __all__:
    if _name.startswith("Bilevel"):
        globals()[_name].__module__ = __name__
