from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor


# Two folds check the classifier's conventions as well as five, in less time.
@parametrize_with_checks(
    [
        BilevelLpRegressor(),
        BilevelLpRegressor(p=0.5),
        BilevelLpClassifier(cv=2),
        BilevelLpClassifier(p=0.5, cv=2),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)
