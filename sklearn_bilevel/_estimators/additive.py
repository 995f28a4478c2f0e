"""The additive estimators, which take a raw table and give a sum of small tables of effects."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import losses
from .._columns.sources import floats_or_days
from .._data.chunks import map_rows
from .._export.json_reading import restored
from .._model.effects import pandas_for
from .._model.fitted import FittedModel
from .._model.intervals import ErrorTable
from .._targets.classes import Classes
from .._terms.base import MISSING
from .._typing import Array
from .additive_base import BilevelAdditiveModel
from .tasks import Classification, CoxRegression, Regression


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelAdditiveRegressor(Regression, BilevelAdditiveModel):
    """Fit a sum of curves, effects of categories, and pairs of columns to a raw table.

    Text, categories, dates and missing values need no option, and nothing needs scaling. Each
    numeric column ends dropped, straight or curved, and is flat beyond the range that ``fit`` saw.
    The levels of a category shrink as random effects do. A pair holds what two columns do only
    together. Five penalty weights are tuned to the least validation loss: one selects the terms,
    and lines, categories, curves and pairs each have a ridge weight.

    Parameters
    ----------
    interactions : "auto", int, list of pairs or None, default="auto"
        "auto" finds at most 30 pairs of columns, and a number at most that many. A list such as
        ``[("age", "sex")]`` offers only those pairs, and ``None`` or 0 gives none.
    monotonic_cst : dict, optional
        From a column's name to 1 if the prediction may only rise with it, or to -1 if it may only
        fall. The column must hold numbers, dates or ordered categories, and is then in no pair. Its
        missing values keep a free effect. A model of over two classes cannot have it.
    linear_features : list of names, optional
        The columns that must stay straight.
    categorical_features : list of names, optional
        Numeric columns to read as categories, such as postcodes. Text and declared categories
        always are. Text with a new value in most rows is taken for ids, and is left out with a
        warning unless it is named here.
    penalty_factor : dict, optional
        From a column's name to what multiplies its penalties. With 0, its line or its levels are
        unpenalised, though a curve or a pair is not. An ordered category is then not smoothed.
        Infinity leaves the column out. A pair has the larger of its columns' factors.
    offset_feature : int or str, optional
        A column that is added to the linear predictor, such as the logarithm of an exposure.
    loss, power, quantile, loss_scale
        The loss, as in ``BilevelLpRegressor``. The default is the squared error.
    p : float, default=1.0
        The exponent of the penalty that selects the terms, in (0, 1]. Below 1, fewer are kept.
    rule : {"min", "1se", "paired"}, default="min"
        Whether to give up a little validation loss for fewer terms, as in ``BilevelLpRegressor``.
    max_features : int, optional
        Allows only models with at most this many penalised terms. A pair is a term, and brings
        the terms of both its columns with it.
    lambda_bounds : dict, optional
        From names in ``lambda_names_`` to ``(low, high)``. Equal ends fix a weight, and ``None``
        leaves an end automatic.
    cv : int, splitter or iterable, default=5
        The splits on which the weights are tuned. A number of folds shuffles the rows, keeps
        ``groups`` together, and balances classes and events.
    random_state : int, RandomState or None, default=0
        What shuffles the rows. Nothing else in the fit is random.
    tol, max_iter, n_jobs, verbose
        As in ``BilevelLpRegressor``.

    Attributes
    ----------
    terms_ : list of tuple of str
        The columns of each term: first each column of X, in order, and then the kept pairs by
        falling importance.
    term_importances_ : ndarray of shape (n_terms,)
        The standard deviation of each term over the rows of ``fit``. It is 0 for a dropped term,
        and for an offset.
    feature_importances_ : ndarray of shape (n_features,)
        The importance of each column's own term, plus those of its pairs.
    intercept_ : float
        The mean of the linear predictor over the rows of ``fit``, without any offset.
    lambda_ : ndarray of shape (5,)
        The penalty weights. That of a kind of effect which the table lacks stays at its lower end.
    lambda_names_ : list of str
        Their names: "sparsity", "lines", "categories", "curves" and "pairs".
    bkkt_residual_, converged_, validation_loss_, n_iter_, loss_scale_
        As in ``BilevelLpRegressor``. The certificate holds for the pairs that the splits chose.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_bilevel import BilevelAdditiveRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"age": rng.uniform(20, 80, 300), "plan": rng.choice(["a", "b"], 300)})
    >>> y = np.sin(X["age"] / 10) * np.where(X["plan"] == "a", 1, 3) + rng.normal(0, 0.3, 300)
    >>> model = BilevelAdditiveRegressor().fit(X, y)
    >>> model.terms_
    [('age',), ('plan',), ('age', 'plan')]
    """

    loss: str | losses.Family = "squared_error"
    power: float = 1.5
    quantile: float = 0.5
    loss_scale: float | None = None

    def predict_interval(self, X: ArrayLike, coverage: float = 0.9) -> Array:
        """Return an interval that holds each row's new y with the chance ``coverage``.

        It comes from the errors that the splits made on their validation rows, and is wider at the
        predictions where those were larger. It leaves out equal shares below and above. The chance
        holds on average over rows that are like those of ``fit``, and not for each single row.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The lower and the upper ends.
        """
        link = FittedModel.of(self).target.family.link
        if not (isinstance(coverage, Real) and 0 < float(coverage) < 1):
            raise ValueError(f"coverage must be a number between 0 and 1; got {coverage!r}.")
        if not self._record.get("error_table"):
            raise ValueError("This model has stored no validation errors. Fit it again.")
        table = ErrorTable(**self._record["error_table"])
        if table.n_rows < table.rows_needed(coverage):
            warnings.warn(
                f"A coverage of {coverage:g} needs {table.rows_needed(coverage)} validated rows, "
                f"but fit had {table.n_rows}, so these intervals are too narrow. Ask for less, or "
                "fit on more rows.",
                stacklevel=2,
            )
        return map_rows(functools.partial(table.ends, coverage, link), self.predict(X), (2,))


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelAdditiveClassifier(Classification, BilevelAdditiveModel):
    """Fit the log odds of classes as a sum of curves, effects of categories, and pairs of columns.

    With two classes, the terms add up to the log odds of the second. More classes get one softmax
    model, which keeps or drops each term for all of them. The parameters and attributes are those
    of ``BilevelAdditiveRegressor``, without those of its loss, and with the following.

    Parameters
    ----------
    class_weight : dict or "balanced", optional
        Multiplies each row's weight, for training and for validation.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        One entry for two classes, and otherwise one for each.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_bilevel import BilevelAdditiveClassifier
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> BilevelAdditiveClassifier(interactions=None).fit(X, y).predict_terms(X).shape
    (150, 3, 4)
    """

    class_weight: Mapping[Any, float] | str | None = None

    def _target(self) -> Classes:
        return Classes("grouped", given_weights=self.class_weight)


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelAdditiveCox(CoxRegression, BilevelAdditiveModel):
    """Fit a Cox model whose log hazard is a sum of curves, effects of categories, and pairs.

    ``y`` is as for ``BilevelLpCox``. The parameters and attributes are those of
    ``BilevelAdditiveRegressor``, without those of its loss. The intercept is 0, so a risk score
    compares a row with the mean of the rows of ``fit``. Dask input is not supported.

    Parameters
    ----------
    ties, strata_feature
        As in ``BilevelLpCox``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bilevel import BilevelAdditiveCox
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 3))
    >>> times = rng.exponential(np.exp(-np.abs(X[:, 0])))
    >>> y = np.column_stack([np.minimum(times, 1), times < 1])
    >>> int(BilevelAdditiveCox(interactions=None).fit(X, y).feature_importances_.argmax())
    0
    """

    ties: str = "efron"
    strata_feature: int | str | None = None

    def baseline_survival(self, times: ArrayLike | None = None) -> Any:
        """Return the chance to outlive each of ``times`` at a risk score of 0. This needs pandas.

        A row with the risk score r has that chance to the power ``exp(r)``. By default, the times
        are those of the events in ``fit``.

        Returns
        -------
        DataFrame
            It has a line for each time. Its column is ``survival``, or there is one for each
            stratum.
        """
        pd, model = pandas_for("baseline_survival()"), FittedModel.of(self)
        strata = next(iter(model.reader.strata.values()), ["survival"])
        if times is None:
            times = np.unique(model.target.baseline["times"])
        else:
            self._check_follow_up(np.arange(len(strata)), times)
        times = np.atleast_1d(times)
        chances = [model.target.chances(k, True)(0.0, times) for k in range(len(strata))]
        names = [MISSING if level is None else level for level in strata]
        return pd.DataFrame(np.transpose(chances), pd.Index(times, name="time"), names)

    def _check_follow_up(self, strata: Any, times: Any) -> None:
        ends = self._record.get("follow_up")
        latest = floats_or_days(times).max(initial=-np.inf)
        if ends is not None and latest > (end := ends[strata.astype(np.intp)].min()):
            warnings.warn(
                f"The time {latest:g} is past the last follow-up"
                f"{' in a stratum' * (len(ends) > 1)}, which was at {end:g}. The data says nothing "
                "of the risk after that, so the chance is held level, and is too high. Ask for an "
                "earlier time.",
                stacklevel=3,
            )


_BY_TASK: dict[str, Any] = {
    "numbers": BilevelAdditiveRegressor,
    "classes": BilevelAdditiveClassifier,
    "survival": BilevelAdditiveCox,
}


def from_json(text: str | bytes) -> Any:
    """Return the fitted additive estimator that ``to_json`` has written.

    Unlike a pickle, the text cannot make this run any code. A text that is damaged, too large or of
    a newer format raises a ``ValueError``. A parameter that was no plain data, such as a splitter
    or a user's own loss, has its default again, which changes no prediction.

    Examples
    --------
    >>> from sklearn_bilevel import BilevelAdditiveRegressor, from_json
    >>> X, y = [[x] for x in range(20)], [x**2 for x in range(20)]
    >>> model = BilevelAdditiveRegressor().fit(X, y)
    >>> bool(from_json(model.to_json()).predict([[2.5]]) == model.predict([[2.5]]))
    True
    """
    task, parameters, attributes = restored(text)
    estimator = _BY_TASK[task]()
    known = estimator.get_params(deep=False)
    vars(estimator).update({name: parameters[name] for name in known if name in parameters})
    vars(estimator).update(attributes | estimator._task_attributes(attributes["_record"]))
    return estimator
