"""Groups of features, and features that several outputs or classes share."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.special import softmax
from sklearn.base import clone
from sklearn.linear_model import MultiTaskElasticNet

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor, _kernels, solve_bilevel
from tests.audit import recomputed_residual
from tests.oracles import group_lasso
from tests.problems import (
    PHIS,
    PSIS,
    assert_hyperderivatives_match,
    folds_of,
    regression,
    setup_of,
    squares,
)

rng = np.random.default_rng(0)
GROUPS = rng.permutation(np.arange(6).repeat([1, 2, 3, 3, 4, 5]))
X = regression(90, 18)[0]
truth = np.sign(rng.normal(size=18)) * (GROUPS % 3 == 1)
y = X @ truth + rng.normal(size=90)
Y = X[:, :3] @ rng.normal(size=(3, 3)) + [0, 5, -2] + rng.normal(size=(90, 3))
FOLDS = folds_of(X, 3)


def kept(model, groups=GROUPS):
    """Return which groups are in, and check that none is split."""
    is_used = np.atleast_2d(model.coef_) != 0
    assert all(len(set(is_used[:, groups == g].ravel())) == 1 for g in set(groups))
    return set(groups[is_used[0]].tolist())


def audited(model, X, y, weights=None):
    point = model.split_coefs_, model.lambda_, model.p
    return recomputed_residual(X, y, model.cv, *point, weights, groups=model.feature_groups)


@pytest.mark.parametrize("has_core", [True, False])
@pytest.mark.parametrize("n_rows", [90, 15])
def test_the_group_lasso_matches_a_proximal_gradient_loop(n_rows, has_core, monkeypatch):
    monkeypatch.setattr(_kernels, "AVAILABLE", _kernels.AVAILABLE and has_core)
    data = X[:n_rows], y[:n_rows]
    model = BilevelLpRegressor(feature_groups=GROUPS, cv=folds_of(data[0], 3)).fit(*data)
    np.testing.assert_allclose(model.coef_, group_lasso(*data, model.lambda_, GROUPS), atol=1e-7)
    assert kept(model) and audited(model, *data) < 1e-6 and model.optimality_ == "local"
    model.lambda_[0] *= 1.01
    assert audited(model, *data) > 1e-5


@pytest.mark.parametrize("shape", [(90, 18), (30, 60), (40, 300)])
def test_several_outputs_match_the_multi_task_elastic_net(shape):
    X = regression(*shape)[0]
    Y = X[:, :3] @ rng.normal(size=(3, 3)) + 4 + np.random.default_rng(1).normal(size=(len(X), 3))
    model = BilevelLpRegressor(cv=folds_of(X, 3), lambda_bounds=(None, (0.01, None))).fit(X, Y)
    sparse_part, ridge_part = model.lambda_ * [3**0.5, 2]
    alpha = sparse_part + ridge_part
    peer = MultiTaskElasticNet(alpha, l1_ratio=sparse_part / alpha, tol=1e-14, max_iter=10**6)
    np.testing.assert_allclose(model.coef_, peer.fit(X, Y).coef_, atol=1e-6)
    np.testing.assert_allclose(model.predict(X), peer.predict(X), atol=1e-5)
    assert model.score(X, Y) == pytest.approx(peer.score(X, Y))
    errors = [peer.fit(X[a], Y[a]).predict(X[b]) - Y[b] for a, b in model.cv]
    assert model.validation_loss_ == pytest.approx(np.mean([np.mean(e**2) for e in errors]))


@pytest.mark.parametrize("p", [1, 0.5])
@pytest.mark.parametrize(("target", "groups"), [(y, GROUPS), (Y, None), (Y, GROUPS)])
def test_the_audit_confirms_weighted_fits(target, groups, p):
    weights = np.random.default_rng(2).uniform(0.2, 2, 90)
    model = BilevelLpRegressor(p=p, feature_groups=groups, cv=FOLDS).fit(X, target, weights)
    assert audited(model, X, target, weights) < 1e-6
    assert kept(model, np.arange(18) if groups is None else groups)


@pytest.mark.parametrize(("p", "mu"), [(1, 0), (1, 0.3), (0.5, 0), (0.5, 0.5)])
@pytest.mark.parametrize("target", [y, Y])
def test_derivatives_in_the_weights(target, p, mu):
    """The ridge groups cut across the feature groups."""
    model = BilevelLpRegressor(p=p, psi="log", phi="sqrt", feature_groups=GROUPS, cv=FOLDS)
    problem = setup_of(model.set_params(ridge_groups=np.arange(18) % 2), X, target).problem
    lam = np.array([0.06, 0.02, 0.2])
    assert_hyperderivatives_match(problem, lam, mu, problem.training.solve_from_zero(lam), 1e-4)


@pytest.mark.parametrize(("phi", "psi"), list(zip(PHIS, PSIS + PSIS[:2], strict=True)))
def test_any_smoothing_and_outer_penalty_find_the_true_groups(phi, psi):
    init = "continuation" if phi in PHIS[4:] else "scan"
    model = BilevelLpRegressor(p=0.5, phi=phi, psi=psi, init=init, mu_decay=0.4, rule="1se")
    assert kept(model.set_params(feature_groups=GROUPS, cv=FOLDS).fit(X, y)) == {1, 4}


def test_labels_of_any_type_and_groups_of_one():
    plain = BilevelLpRegressor(cv=FOLDS, positive=True).fit(X, y)
    singles = clone(plain).set_params(feature_groups=np.arange(18)[::-1]).fit(X, y)
    np.testing.assert_array_equal(singles.coef_, plain.coef_)
    names = [[None, ("a", 1), "b", 2.5, frozenset(), 7][g] for g in GROUPS]
    fits = [BilevelLpRegressor(cv=FOLDS, feature_groups=g).fit(X, y) for g in (GROUPS, names)]
    np.testing.assert_array_equal(fits[0].coef_, fits[1].coef_)


@pytest.mark.parametrize("target", [y, Y, y > 0])
def test_sparse_and_lazy_tables_give_the_same_model(target):
    kind = BilevelLpClassifier if target.dtype == bool else BilevelLpRegressor
    model = kind(feature_groups=GROUPS, standardize=True, rule="1se")
    table = X * (np.abs(X) > 0.5) * np.arange(1, 19)
    held_out = {"X_val": table[60:], "y_val": target[60:]}
    expected = clone(model).fit(table[:60], target[:60], **held_out).coef_
    lazy = da.from_array(table[:60], (25, 7)), da.from_array(target[:60], 2)
    for data in ((sparse.csr_array(table[:60]), target[:60]), lazy):
        np.testing.assert_allclose(model.fit(*data, **held_out).coef_, expected, atol=1e-7)


@pytest.mark.parametrize("p", [1, 0.5])
def test_sizes_count_groups(p):
    model = BilevelLpRegressor(p=p, feature_groups=GROUPS, max_features=1, cv=FOLDS).fit(X, y)
    assert len(kept(model)) == 1 and np.count_nonzero(model.coef_) > 1
    sizes = [len(set(GROUPS[own != 0])) for own in model.path_["coef"]]
    assert model.path_["n_nonzero"].tolist() == sizes
    assert model.history_["n_nonzero"][-1] == np.mean(
        [len(set(GROUPS[own != 0])) for own in model.split_coefs_]
    )


def test_awkward_groups_are_ordinary():
    """Twins, constants, a full set of dummies, and a group that is wider than the rows."""
    dummies = np.eye(4)[np.arange(30) % 4]
    table = np.hstack([X[:30, [0, 0, 1]], np.ones((30, 2)), dummies, rng.normal(size=(30, 80))])
    groups = np.repeat([0, 1, 2, 3, 4], [2, 2, 1, 4, 80])
    target = 2 * table[:, :3].sum(axis=1) + dummies @ [3, 0, 0, -3] + y[:30] / 4
    model = BilevelLpRegressor(feature_groups=groups, cv=folds_of(table, 3)).fit(table, target)
    expected = group_lasso(table, target, model.lambda_, groups)
    np.testing.assert_allclose(model.coef_, expected, atol=1e-6)
    assert model.coef_[:3].all() and not model.coef_[3:5].any()


def test_the_grouped_softmax_model_is_stationary():
    labels = (Y - Y.mean(axis=0)).argmax(axis=1)
    model = BilevelLpClassifier(multi_class="grouped", cv=3).fit(X, labels)
    chances = softmax(X @ model.coef_.T + model.intercept_, axis=1)
    np.testing.assert_allclose(model.predict_proba(X), chances)
    slopes = (chances - np.eye(3)[labels]).T @ X / 90 + 2 * model.lambda_[1] * model.coef_
    sizes, threshold = np.linalg.norm(model.coef_, axis=0), model.lambda_[0] * 3**0.5
    on = sizes > 0
    assert 0 < len(kept(model, np.arange(18))) < 18
    np.testing.assert_allclose(
        slopes[:, on], -threshold * model.coef_[:, on] / sizes[on], atol=1e-9
    )
    assert (np.linalg.norm(slopes[:, ~on], axis=0) <= threshold).all()


def test_a_general_problem_with_groups():
    A, b = X[:60] - X[:60].mean(axis=0), y[:60] - y[:60].mean()
    result = solve_bilevel(
        squares(X[60:], y[60:]), squares(A, b), n_features=18, feature_groups=GROUPS
    )
    expected = group_lasso(A, b, [result.lambda_[0] / 120, 0], GROUPS)
    np.testing.assert_allclose(result.w, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "target", "message"),
    [
        (
            {"feature_groups": GROUPS, "penalty_factor": np.arange(18)},
            y,
            "differs within the group",
        ),
        ({"feature_groups": GROUPS, "positive": True}, y, "positive and coef_bounds cannot"),
        ({"coef_bounds": (-1, 1)}, Y, "several outputs"),
        ({"loss": "poisson"}, Y**2, "several outputs need loss='squared_error'"),
        ({"feature_groups": GROUPS[1:]}, y, "one label for each of the 18"),
        ({"feature_groups": [[0, 1], [2]]}, y, "hashable labels"),
        ({"feature_groups": np.full(18, np.nan)}, y, "NaN"),
    ],
)
def test_what_has_no_meaning_is_refused(options, target, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BilevelLpRegressor(**options).fit(X, target)
