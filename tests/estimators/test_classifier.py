import numpy as np
import pytest
from scipy.special import expit
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

from sklearn_bilevel import BilevelLpClassifier
from tests.problems import assert_hyperderivatives_match, folds_of, regression, setup_of

both = pytest.mark.parametrize("p", [1.0, 0.5])


def classification(m=90, n=8, noise=2.0, seed=0):
    X, response = regression(m, n, min(n, 3), noise, seed=seed)
    return X, (response > 2).astype(int)


def fit(p, X, y, weights=None, **parameters):
    model = BilevelLpClassifier(p=p, **{"cv": 3, **parameters}).fit(X, y, weights)
    assert model.converged_ and np.isfinite(model.coef_).all()
    return model


def proximal_gradient(X, y, lam):
    """The elastic-net logistic fit, by the slowest and surest method."""
    A, w = np.column_stack([X, np.ones(len(X))]), np.zeros(X.shape[1] + 1)
    step = 4 * len(X) / np.linalg.norm(A, 2) ** 2
    for _ in range(3000):
        w -= step * (expit(A @ w) - y) @ A / len(X)
        w[:-1] = (
            np.sign(w[:-1]) * np.maximum(abs(w[:-1]) - step * lam[0], 0) / (1 + 2 * step * lam[1])
        )
    return w


def test_equals_an_independent_solver_and_is_locally_best():
    X, y = classification()
    folds = list(StratifiedKFold(3).split(X, y))
    model = fit(1.0, X, y)

    def loss_at(lam):
        fits = [(proximal_gradient(X[a], y[a], lam), b) for a, b in folds]
        return np.mean([log_loss(y[b], expit(X[b] @ w[:-1] + w[-1])) for w, b in fits])

    expected = proximal_gradient(X, y, model.lambda_)
    np.testing.assert_allclose(np.append(model.coef_, model.intercept_), expected, atol=1e-6)
    assert model.validation_loss_ == pytest.approx(loss_at(model.lambda_), rel=1e-6)
    for change in ([2e-3, 0], [-2e-3, 0], [0, 2e-3]):
        assert loss_at(model.lambda_ + change) > model.validation_loss_


@both
@pytest.mark.parametrize("mu", [0.0, 0.2])
def test_hyperderivatives(p, mu):
    problem = setup_of(BilevelLpClassifier(cv=3, p=p, phi="gaussian"), *classification()).problem
    assert_hyperderivatives_match(problem, np.array([0.01, 0.02]), mu, [np.ones(9)] * 3)


def test_digits():
    X, y = load_digits(return_X_y=True)
    model = BilevelLpClassifier().fit(X[:300], y[:300], X_val=X[300:500], y_val=y[300:500])
    assert model.coef_.shape == (10, 64) and model.split_coefs_.shape == (1, 10, 64)
    assert model.score(X[500:], y[500:]) > 0.75
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)


@both
@pytest.mark.filterwarnings("ignore:The classes separate")
def test_separable_data(p):
    X, y = classification()
    X[:, 0] += 10 * y
    model = fit(p, X, y)
    assert model.score(X, y) == 1 and np.abs(model.coef_).max() < 100


@both
def test_any_labels_and_class_weights(p):
    X, y = classification()
    names, folds = np.array(["ham", "spam"]), folds_of(X, 3)
    weighted = fit(p, X, y, 1 / np.bincount(y)[y], cv=folds)
    as_dict = dict(zip(names, 1 / np.bincount(y), strict=True))
    for class_weight in ("balanced", as_dict):
        model = fit(p, X, names[y], cv=folds, class_weight=class_weight)
        np.testing.assert_allclose(model.coef_, weighted.coef_, atol=1e-7)
        np.testing.assert_array_equal(model.predict(X), names[weighted.predict(X)])


FORMS = {
    "scaled": (lambda X: 1e5 * X, {}),
    "shifted": (lambda X: X + 1e6, {}),
    "reversed": (lambda X: X[:, ::-1], {}),
    "constant column": (lambda X: np.insert(X, 2, 0.1, axis=1), {}),
    "units": (lambda X: X * np.logspace(-9, 9, 8), {"standardize": True}),
}


@both
@pytest.mark.parametrize("form", FORMS)
def test_the_same_data_in_another_form(p, form):
    (X, y), (change, parameters) = classification(), FORMS[form]
    model, other = fit(p, X, y, **parameters), fit(p, change(X), y, **parameters)
    assert np.count_nonzero(other.coef_) == np.count_nonzero(model.coef_)
    np.testing.assert_allclose(other.predict_proba(change(X)), model.predict_proba(X), atol=1e-6)


@both
def test_pure_noise(p):
    X, y = classification(m=200, noise=1e6)
    assert np.std(fit(p, X, y).predict_proba(X)[:, 1]) < 0.125


@both
@pytest.mark.parametrize("n", [1, 100])
def test_one_feature_or_many_with_repeats(p, n):
    X, y = classification(m=60, n=n, noise=0.5)
    X = X if n == 1 else np.tile(X, 2)
    assert fit(p, X, y).score(X, y) > 0.8


@both
@pytest.mark.filterwarnings("ignore:The training rows")
def test_a_class_missing_from_one_split(p):
    X, y = classification()
    y[:3] = 2
    model = fit(
        p, X, y, cv=[(np.arange(30, 90), np.arange(30)), (np.arange(60), np.arange(60, 90))]
    )
    assert model.score(X, y) > 0.7


@both
def test_a_zero_penalty_factor(p):
    X, y = classification()
    model = fit(p, X, y, penalty_factor=[0] + [1] * 7)
    assert X[:, 0] @ (y - model.predict_proba(X)[:, 1]) == pytest.approx(0, abs=1e-8)


def test_refusals():
    X, y = classification()
    with pytest.raises(ValueError, match="one class"):
        BilevelLpClassifier().fit(X, 0 * y)
    with pytest.raises(ValueError, match=r"y_val has labels that y lacks: \[2\]"):
        BilevelLpClassifier().fit(X, y, X_val=X, y_val=y + 1)
    with pytest.raises(ValueError, match="class_weight"):
        BilevelLpClassifier(class_weight={0: -1, 1: 1}).fit(X, y)


def test_an_offset_acts_as_the_offset_feature_does():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(150, 4))
    labels = table[:, 0] + table[:, 3] + rng.logistic(size=150) > 0
    rest, offset = table[:, :3], table[:, 3]
    expected = BilevelLpClassifier(offset_feature=3).fit(table, labels)
    model = BilevelLpClassifier().fit(rest, labels, offset=offset)
    np.testing.assert_allclose(
        model.predict_proba(rest, offset=offset), expected.predict_proba(table)
    )
    assert model.score(rest, labels, offset=offset) == expected.score(table, labels)
    with pytest.raises(ValueError, match="needs two classes"):
        model.fit(rest, np.arange(150) % 3, offset=offset)
