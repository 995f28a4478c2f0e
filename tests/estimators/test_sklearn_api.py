import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor


@pytest.mark.filterwarnings("ignore:The classes separate", "ignore:The training rows")
@parametrize_with_checks(
    [
        BilevelLpRegressor(),
        BilevelLpRegressor(p=0.5),
        BilevelLpClassifier(),
        BilevelLpClassifier(p=0.5, cv=2),
        BilevelLpRegressor(loss="poisson", cv=2),
        BilevelLpRegressor(loss="gamma", cv=2),
        BilevelLpRegressor(loss="tweedie", cv=2),
        BilevelLpRegressor(rule="1se", positive=True),
        BilevelLpClassifier(multi_class="multinomial", cv=2),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)
