"""The penalty weights under the names that scikit-learn's ``ElasticNet`` gives them."""

from typing import Any

import numpy as np

from .._weights import RIDGE, SPARSE
from .coefficients import Coefficients


def elastic_net_weights(model: Any, options: Coefficients) -> dict[str, float] | str:
    """Return a fitted regressor's ``alpha`` and ``l1_ratio``, or the reason why it has none.

    With K outputs and the common penalty factor c, alpha l1_ratio = c √K λ1, and
    alpha (1 - l1_ratio) = 2 c λ2.
    """
    has_one_sign = len(np.unique(options.limits[1])) == 1 and options.limits[1, 0] in (0, -np.inf)
    reasons = {
        "its loss is not the squared error": not model._is_quadratic(),
        "its p is below 1, or its psi is not the identity": not model._has_convex_penalty(),
        "it has an offset_feature": options.pinned.any(),
        "it expands columns into categories, curves or indicators": bool(model._reader.expanded),
        "it has feature_groups": len(np.unique(options.groups)) < len(options.groups),
        "it has coef_bounds": np.isfinite(options.limits[0]).any() or not has_one_sign,
        "its penalty_factor differs between features": len(np.unique(options.factors)) > 1,
        "its ridge_groups have several weights": len(np.unique(options.ridge_groups)) > 1,
    }
    for reason, holds in reasons.items():
        if holds:
            return reason
    factor = options.factors[0]
    lasso = factor * np.sqrt(model._n_outputs) * model.lambda_[SPARSE]
    alpha = lasso + 2 * factor * model.lambda_[RIDGE][options.ridge_groups[0]]
    return {"alpha": float(alpha), "l1_ratio": float(lasso / alpha)}
