"""What the additive estimators share: their parameters, and the steps of their fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .. import _parameters as parameters
from .._additive.fitting import AdditiveFit, fit_additive
from .._additive.problems import WEIGHT_NAMES, Problems
from .._additive.recording import recorded
from .._columns.spills import Spills
from .._export.json_writing import to_json
from .._export.sql import to_sql
from .._export.tables import term_table
from .._model.fitted import FittedModel
from .._threads import threads
from .._typing import Array
from .._versions import warn_once_without_core
from .additive_reading import RawTable, check_weight_bounds, read_table
from .base import BilevelModel, diagnosed
from .reading import Arguments
from .recording import certificate_attributes


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelAdditiveModel(BilevelModel):
    """The base of the three additive estimators. Its fields are their parameters."""

    interactions: Any = "auto"
    monotonic_cst: Any = None
    linear_features: Any = None
    categorical_features: Any = None
    penalty_factor: Any = None
    offset_feature: int | str | None = None
    p: float = 1.0
    rule: str = "min"
    max_features: int | None = None
    lambda_bounds: Mapping[str, Any] | None = None
    cv: Any = 5
    random_state: Any = 0
    tol: float = 1e-6
    max_iter: int = 500
    n_jobs: int | None = None
    verbose: int = 0

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Any:
        """Find the pairs, and solve for the penalty weights and the terms.

        If this raises or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            A table of pandas, Polars, pyarrow or Dask, or a dense array. It may hold numbers, text,
            categories, dates and missing values.
        y : array-like of shape (n_samples,)
            Targets. The survival model takes those of ``BilevelLpCox.fit``.
        sample_weight : array-like of shape (n_samples,), optional
            Weights of the rows, for training and for validation.
        groups : array-like of shape (n_samples,), optional
            Rows with the same label stay in one fold.

        Returns
        -------
        self
        """
        warn_once_without_core()
        settings = parameters.check_settings(self.tol, self.max_iter, self.verbose)
        rule = parameters.check_rule(self.rule, self.max_features)
        penalty = parameters.check_sparsity(self.p, "triweight", "identity", 1.0).penalty
        bounds = check_weight_bounds(self.lambda_bounds)
        arguments = Arguments(X, y, sample_weight, groups=groups)
        self._check_arguments(arguments)

        with threads(self.n_jobs) as map_splits, Spills() as spills:
            table = read_table(self, arguments, spills)
            problems = Problems(table.target, penalty, bounds, map_splits, settings.count_pass)
            fit = fit_additive(table.maker, table.folds, table.pairs, problems, settings, rule)
            notes = table.target.diagnose(fit.setup, fit.best, fit.basis, table.cv)
            causes = diagnosed(fit.setup, fit.solution, table.maker.learned.notes, notes)
            attributes = _fitted_attributes(table, fit)
        attributes |= self._task_attributes(attributes["_record"])
        self._finish(attributes, fit.basis.reader.names, causes, settings, stacklevel=3)
        return self

    @property
    def lambda_names_(self) -> list[str]:
        """The name of each weight in ``lambda_``."""
        FittedModel.of(self)
        return list(WEIGHT_NAMES)

    @property
    def terms_(self) -> list[tuple[str, ...]]:
        """Each term's columns: first those of X in order, then the pairs by falling importance."""
        model = FittedModel.of(self)
        return [tuple(map(model.reader.name, term.inputs)) for term in model.terms]

    @property
    def term_importances_(self) -> Array:
        """The standard deviation of each term over the rows of ``fit``; 0 if it was dropped."""
        profile = FittedModel.of(self).profile
        assert profile is not None
        return profile["importances"].copy()

    def term_table(self, name: Any, other: Any = None) -> Any:
        """Return the term of one column, or of a pair, as the table that the model predicts with.

        To find a term's value, interpolate linearly between the lines, and take the nearest end
        beyond them. That gives ``predict_terms`` exactly. An unknown level has the effect 0, and so
        has a missing value unless there is a last line "<missing>". This needs pandas.

        Parameters
        ----------
        name, other : str or int
            The column, and for a pair the other one.

        Returns
        -------
        DataFrame
            Its index has the knots or the levels of ``name``. For one column it has ``effect`` and
            ``rows``, and perhaps ``exposure`` as in ``summary``. For a pair, its columns are the
            knots or the levels of ``other``. With over two classes, ``table[label]`` is the table
            of one.
        """
        return term_table(FittedModel.of(self), name, other)

    def to_json(self) -> str:
        """Return the model as a text, which any language can score and ``from_json`` can open."""
        return to_json(self)

    def to_sql(self, table: Any, dialect: str, keep: Any = ()) -> str:
        """Return a SELECT that scores each row of a database's table.

        Parameters
        ----------
        table : str or tuple of str
            The name of the table, or those of its schema and itself. Its columns must be named as
            in ``fit``, but it needs only those that the model uses.
        dialect : {"sqlite", "duckdb", "postgres"}
            The database.
        keep : list of str, optional
            Columns to pass through, such as a key. The rows come back in no particular order.

        Returns
        -------
        str
            Its result has the columns in ``keep``, and then ``prediction``, as from ``predict``. A
            classifier has ``probability_<label>`` for each of ``classes_`` in its place.
        """
        return to_sql(FittedModel.of(self), table, dialect, keep)

    def _request_for_groups(self) -> bool | str:
        return self.cv is None or isinstance(self.cv, Integral) or super()._request_for_groups()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _fitted_attributes(table: RawTable, fit: AdditiveFit) -> dict[str, Any]:
    rows = table.folds.tables[0]
    record, intercept = recorded(
        fit, table.target, table.maker, rows, table.offset_column, table.weight_unit
    )
    return certificate_attributes(fit.setup, fit.solution) | {
        "intercept_": intercept,
        "n_features_in_": fit.basis.reader.width,
        "_record": record,
    }
