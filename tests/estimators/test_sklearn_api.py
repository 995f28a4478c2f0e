from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_bilevel import BilevelLpRegressor


@parametrize_with_checks([BilevelLpRegressor(), BilevelLpRegressor(p=0.5)])
def test_estimator_checks(estimator, check):
    check(estimator)
