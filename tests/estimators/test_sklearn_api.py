import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_bilevel import (
    BilevelAdditiveClassifier,
    BilevelAdditiveRegressor,
    BilevelLpClassifier,
    BilevelLpCox,
    BilevelLpRegressor,
)
from tests.additive.tables import QUICK

# The checks are about the interface, so all but the plainest models get a short search.
SHORT = {"cv": 2, "lambda_bounds": [(1e-3, 1e-2), (1e-3, 1e-3)]}


class CoxOnRanks(BilevelLpCox):
    """The checks have one number per row, which becomes the time of an event."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y if y is None else _outcomes(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, _outcomes(y), sample_weight)


def _outcomes(y):
    y = np.asarray(y)
    return np.column_stack([np.abs(y), np.ones(len(y))])


@pytest.mark.filterwarnings(
    "ignore:The classes separate", "ignore:The training rows", "ignore:The features order"
)
@parametrize_with_checks(
    [
        BilevelLpRegressor(),
        BilevelLpRegressor(p=0.5),
        BilevelLpClassifier(),
        BilevelLpClassifier(p=0.5, **SHORT),
        BilevelLpRegressor(loss="poisson", **SHORT),
        BilevelLpRegressor(loss="gamma", **SHORT),
        BilevelLpRegressor(loss="tweedie", **SHORT),
        BilevelLpRegressor(loss="quantile", **SHORT),
        BilevelLpRegressor(loss="huber", **SHORT),
        BilevelLpRegressor(loss="negative_binomial", **SHORT),
        BilevelLpRegressor(rule="1se", positive=True),
        BilevelLpClassifier(multi_class="multinomial", **SHORT),
        BilevelAdditiveRegressor(interactions=1, **QUICK),
        BilevelAdditiveClassifier(interactions=1, **QUICK),
        # Only Breslow's rule equates weights with repeats, and that check's rows need a ridge.
        CoxOnRanks(cv=2, ties="breslow", lambda_bounds=[None, (1e-4, None)]),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)
