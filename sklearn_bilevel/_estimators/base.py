"""What the estimators share: their parameters, the steps of a fit, and their descriptions."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import get_routing_for_object

from .. import _parameters as parameters
from .._columns.spills import Spills
from .._fitting.diagnosis import too_many_unpenalised, unlike_units
from .._fitting.solving import Setup, Solution, choose_and_refit
from .._model.effects import summary
from .._model.fitted import FittedModel
from .._model.migrations import migrated
from .._newton.run import Settings
from .._penalty.base import SparsePenalty
from .._search.outcome import Outcome
from .._search.search import explain_failure
from .._selection.rules import Rule
from .._targets.base import Target
from .._terms.terms import Terms
from .._threads import threads
from .._typing import Array
from .._versions import warn_once_without_core
from ..penalties import Penalty as Psi
from ..smoothing import Smoothing
from .reading import Arguments, Data, read_data
from .recording import fitted_attributes
from .setting_up import set_up


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLinearModel(ABC, BaseEstimator):
    """The base of the three estimators. Its fields are their parameters."""

    p: float = 1.0
    phi: str | Smoothing = "triweight"
    psi: str | Psi = "identity"
    psi_scale: float = 1.0
    cv: Any = 5
    lambda_bounds: Any = None
    ridge_groups: Any = None
    penalty_factor: Any = None
    feature_groups: Any = None
    categorical_features: Any = None
    smooth_features: Any = None
    missing: str = "error"
    fit_intercept: bool = True
    standardize: bool = False
    positive: bool = False
    coef_bounds: Any = None
    init: str = "scan"
    mu_init: float | None = None
    lambda_init: ArrayLike | None = None
    mu_decay: float | None = None
    offset_feature: int | str | None = None
    rule: str = "min"
    max_features: int | None = None
    tol: float = 1e-6
    max_iter: int = 500
    n_jobs: int | None = None
    verbose: int = 0

    if TYPE_CHECKING:
        # Some fitted attributes, declared so that they become no fields.
        _record: ClassVar[dict[str, Any]]
        lambda_: ClassVar[Array]
        classes_: ClassVar[Array]

    def _fit(self, arguments: Arguments) -> None:
        """Fit, and only then change the estimator, so that an error or Ctrl-C changes nothing."""
        warn_once_without_core()
        settings = self._settings()
        rule = parameters.check_rule(self.rule, self.max_features)
        with threads(self.n_jobs) as map_splits, Spills() as spills:
            data = read_data(self, arguments, spills)
            setup = set_up(self, data, map_splits, settings.count_pass)
            setup, best, solution = self._solve(data.target, setup, settings, rule)
            causes = self._diagnose(data, setup, best, solution)
            attributes = fitted_attributes(data, setup, solution, arguments.offset is not None)
        attributes |= self._own_attributes(attributes, data, setup)
        settings.report_end(attributes["validation_loss_"], solution.residual)
        if causes:
            category = UserWarning if attributes["converged_"] else ConvergenceWarning
            warnings.warn(" ".join(causes), category, stacklevel=3)
        if data.terms.reader.names is None:
            self.__dict__.pop("feature_names_in_", None)
        else:
            attributes["feature_names_in_"] = data.terms.reader.names
        self.__dict__.update(attributes)

    def _settings(self) -> Settings:
        settings = parameters.check_settings(self.tol, self.max_iter, self.verbose)
        return parameters.check_start(settings, self.init, self.mu_init, self.mu_decay)

    def _solve(
        self, target: Target, setup: Setup, settings: Settings, rule: Rule | None
    ) -> tuple[Setup, Outcome, Solution]:
        """Tune the weights, choose a small model if there is a ``rule``, and refit on all rows."""
        first = self.lambda_init, self.lambda_bounds, setup.recipe.n_weights
        settings = parameters.check_first_weights(settings, *first)
        setup, best = target.tune(setup, settings)
        return setup, best, choose_and_refit(setup, best, settings, rule)

    def _diagnose(self, data: Data, setup: Setup, best: Outcome, solution: Solution) -> list[str]:
        """Return all that the caller should be warned of."""
        training = setup.problem.training
        causes = []
        if not solution.is_certified:
            advice = training.penalty.is_convex, not self.standardize
            causes.append(explain_failure(solution.outcome, solution.residual, *advice))
        causes += data.notes
        causes += too_many_unpenalised(training) or data.target.diagnose(
            setup, best, data.terms, self.cv
        )
        if not self.standardize:
            causes += unlike_units(training)
        return causes + solution.notes

    @abstractmethod
    def _target(self) -> Target:
        """Check the parameters of the loss, and return the target that has seen no y yet."""

    def _terms(self, terms: Terms) -> Terms:
        """Return the model's terms, given one for each column of X."""
        return terms

    def _penalty(self) -> Callable[[Array, Array | None], SparsePenalty]:
        """Return what makes the penalty from its factors and its limits."""
        return parameters.check_sparsity(self.p, self.phi, self.psi, self.psi_scale).penalty

    def _has_convex_penalty(self) -> bool:
        return self._penalty()(np.ones((1, 1)), None).is_convex

    def _own_attributes(self, shared: dict[str, Any], data: Data, setup: Setup) -> dict[str, Any]:
        """Return the fitted attributes that this kind of estimator has beside the ``shared``."""
        return {}

    @property
    def coef_names_(self) -> Array:
        """The names of the columns of ``coef_``, such as "age" or "city=Oslo"."""
        return np.array(FittedModel.of(self).terms.coef_names(), dtype=object)

    @property
    def feature_importances_(self) -> Array:
        """The standard deviation of each column's term, over the rows of ``fit``.

        It is 0 for a dropped column. The rows count with their weights, and several outputs with
        the mean of their variances.
        """
        model = FittedModel.of(self)
        if model.profile is None:
            raise AttributeError(
                "This model was stored before feature_importances_ existed. Fit it again."
            )
        by_term = model.profile["importances"]
        importances = by_term[: model.reader.width].copy()
        for i in range(model.reader.width, len(by_term)):
            importances[model.terms[i].inputs] += by_term[i]
        return importances

    def predict_terms(self, X: ArrayLike) -> Array:
        """Split each row's linear predictor into one part for each column of X.

        Returns
        -------
        ndarray of shape (n_samples, n_features) or (n_samples, n_outputs, n_features)
            The sum over the last axis, plus ``intercept_``, is the linear predictor. The middle
            axis is there for several outputs, or more than two classes.
        """
        return FittedModel.of(self).term_values(X)

    def summary(self, refits: Any = None) -> Any:
        """Return the model as a table of effects. This needs pandas.

        Parameters
        ----------
        refits : list of estimators, optional
            Copies of this model that were fitted on other draws of the rows, such as
            ``cross_validate(..., return_estimator=True)["estimator"]``.

        Returns
        -------
        DataFrame
            It has a line for the intercept. Then it has one for each straight column, for each
            level of a category, and for each of the points at which a curve is shown. Its columns
            are these:

            - ``feature``: the column of X.
            - ``kind``: "dropped", "linear", "curved" or "categorical".
            - ``level``: the level, or the point on the curve. A straight column has none.
            - ``effect``: on the linear predictor. It is per unit of a straight column. For a level
              it is the difference from the first declared level, or else from the most frequent.
              For a curve it is the difference from its value at the median. The level
              "<missing>" of a straight column compares a missing value with the value 0. The
              intercept goes with all these references, so it can differ from ``intercept_``.
            - ``ratio``: ``exp(effect)``, for counts, costs, classes and Cox.
            - ``importance``: the column's entry in ``feature_importances_``.
            - ``output``: the output or class, if there are several.
            - ``selected``, ``low``, ``high``: the share of the ``refits`` that keep the column,
              and the 5% and 95% points of their effects. This range is the spread of a shrunken
              estimate, and **not a confidence interval**.
        """
        family = FittedModel.of(self).target.family
        return summary(self, refits, family.link != "identity", family.is_row_sum)

    def get_metadata_routing(self) -> Any:
        """Return the requests for metadata. Unless it is set, that for ``groups`` follows ``cv``.

        Returns
        -------
        MetadataRequest
        """
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups", False) is None:
            request.fit.add_request(param="groups", alias=self._request_for_groups())
        return request

    def _request_for_groups(self) -> bool | str:
        if not hasattr(self.cv, "split"):
            return False
        return get_routing_for_object(self.cv).split.requests.get("groups") or False

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(state, {own.name for own in fields(self)}))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = (
            self.missing == "indicator" or self.categorical_features is not None
        )
        return tags
