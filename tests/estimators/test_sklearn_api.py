import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_bilevel import BilevelLpClassifier, BilevelLpCox, BilevelLpRegressor

# The checks are about the interface. A fixed ridge spares the slowest models most of their search.
RIDGED = [None, (1e-3, 1e-3)]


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
        BilevelLpClassifier(p=0.5, cv=2, lambda_bounds=RIDGED),
        BilevelLpRegressor(loss="poisson", cv=2),
        BilevelLpRegressor(loss="gamma", cv=2),
        BilevelLpRegressor(loss="tweedie", cv=2),
        BilevelLpRegressor(loss="quantile", cv=2),
        BilevelLpRegressor(loss="huber", cv=2, lambda_bounds=RIDGED),
        BilevelLpRegressor(loss="negative_binomial", cv=2),
        BilevelLpRegressor(rule="1se", positive=True),
        BilevelLpClassifier(multi_class="multinomial", cv=2, lambda_bounds=RIDGED),
        # Only Breslow's rule equates weights with repeats, and that check's rows need a ridge.
        CoxOnRanks(cv=2, ties="breslow", lambda_bounds=[None, (1e-4, None)]),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)
