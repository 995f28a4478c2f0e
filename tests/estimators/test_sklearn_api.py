from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor


@parametrize_with_checks(
    [
        BilevelLpRegressor(),
        BilevelLpRegressor(p=0.5),
        BilevelLpClassifier(),
        BilevelLpClassifier(p=0.5, cv=2),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)
