"""A new kind of term is one class, and needs no other change to the package."""

import pickle
from dataclasses import dataclass

import dask.dataframe as dd
import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.model_selection import KFold

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor
from sklearn_bilevel._terms.base import Entries, Term
from sklearn_bilevel.plotting import CoefficientPathDisplay, EffectDisplay

matplotlib.use("agg")


@dataclass(frozen=True, eq=False)
class Product(Term, kind="product"):
    def expand(self, cells, is_missing):
        return Entries(np.zeros(1, np.intp), cells.prod(axis=1, keepdims=True))


class WithProduct:
    def _terms(self, terms):
        return terms.plus(Product([0, 2], lacking_splits=[1, 3]))


class Regressor(WithProduct, BilevelLpRegressor):
    pass


class Classifier(WithProduct, BilevelLpClassifier):
    pass


def table(height):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(height, 3)), columns=list("abc"))
    by_hand = np.column_stack([frame, frame["a"] * frame["c"]])
    return frame, by_hand, by_hand @ [1, 0, 0.5, 2] + rng.normal(size=height)


@pytest.mark.filterwarnings("ignore:X has feature names", "ignore:X does not have valid")
@pytest.mark.parametrize(
    "form", [pd.DataFrame, lambda frame: dd.from_pandas(frame, 3), sparse.csr_array]
)
def test_a_product_that_three_of_five_splits_are_offered(form):
    frame, by_hand, y = table(200)
    model = Regressor(lambda_bounds=[(1e-3, None), None]).fit(form(frame), y)
    assert model.converged_
    alpha = model.lambda_ @ [1, 2]
    peer = ElasticNet(alpha, l1_ratio=model.lambda_[0] / alpha, tol=1e-12)
    for k, (train, _) in enumerate(KFold(5).split(y)):
        offered = by_hand * [1, 1, 1, k not in (1, 3)]
        peer.fit(offered[train], y[train])
        np.testing.assert_allclose(model.split_coefs_[k], peer.coef_, atol=1e-7)
    np.testing.assert_allclose(model.coef_, peer.fit(by_hand, y).coef_, atol=1e-7)

    model = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(model.predict(form(frame)), peer.predict(by_hand), atol=1e-6)
    np.testing.assert_allclose(model.predict_terms(form(frame)), by_hand * model.coef_)
    line = model.summary().iloc[-1]
    assert line["feature"] == model.coef_names_[-1] and line["feature"] in ("a:c", "x0:x2")
    assert line["effect"] == model.coef_[-1]
    assert line["importance"] == pytest.approx(by_hand[:, -1].std() * model.coef_[-1])
    axes = EffectDisplay.from_estimator(model).axes_[0]
    x, effect = axes.lines[0].get_data()
    assert axes.get_title() == line["feature"] and x.max() <= by_hand[:, -1].max()
    assert np.ptp(effect) / np.ptp(x) == pytest.approx(model.coef_[-1])
    path = CoefficientPathDisplay.from_estimator(model, form(frame), y).coefs
    np.testing.assert_allclose(path[-1], model.split_coefs_.mean(axis=0), atol=1e-6)
    matplotlib.pyplot.close("all")


def test_a_product_on_many_rows_of_dask():
    frame, by_hand, y = table(2000)
    model = Classifier(lambda_bounds=[(0, 0), (0.01, 0.01)]).fit(dd.from_pandas(frame, 2), y > 0)
    assert (model.split_coefs_[:, -1] != 0).tolist() == [True, False, True, False, True]
    peer = LogisticRegression(C=1 / (2000 * 0.02), tol=1e-10).fit(by_hand, y > 0)
    np.testing.assert_allclose(model.coef_, peer.coef_, atol=1e-5)


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_a_product_counts_as_one_feature(p):
    frame, _, y = table(200)
    model = Regressor(p=p, max_features=1).fit(frame, y)
    assert model.coef_names_[model.coef_ != 0].tolist() == ["a:c"]
