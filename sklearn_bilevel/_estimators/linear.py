"""What the BilevelLp estimators share: their parameters, and the steps of their fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .. import _parameters as parameters
from .._columns.spills import Spills
from .._fitting.solving import Setup, Solution, choose_and_refit
from .._model.fitted import FittedModel
from .._newton.run import Settings
from .._penalty.base import SparsePenalty
from .._search.outcome import Outcome
from .._selection.rules import Rule
from .._targets.base import Target
from .._terms.terms import Terms
from .._threads import threads
from .._typing import Array
from .._versions import warn_once_without_core
from ..penalties import Penalty as Psi
from ..smoothing import Smoothing
from .base import BilevelModel, diagnosed
from .reading import Arguments, Data, read_data
from .recording import fitted_attributes
from .setting_up import set_up


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLinearModel(BilevelModel):
    """The base of the three BilevelLp estimators. Its fields are their parameters."""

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

    def _fit(self, arguments: Arguments) -> None:
        """Read the rows, set up the problem, solve it, and record the result."""
        self._check_arguments(arguments)
        warn_once_without_core()
        settings = self._settings()
        rule = parameters.check_rule(self.rule, self.max_features)
        with threads(self.n_jobs) as map_splits, Spills() as spills:
            data = read_data(self, arguments, spills)
            setup = set_up(self, data, map_splits, settings.count_pass)
            setup, best, solution = self._solve(data.target, setup, settings, rule)
            notes = data.target.diagnose(setup, best, data.terms, self.cv)
            causes = diagnosed(setup, solution, data.notes, notes, not self.standardize)
            attributes = fitted_attributes(data, setup, solution, arguments.offset is not None)
        attributes |= self._task_attributes(attributes["_record"])
        attributes |= self._own_attributes(attributes, data, setup)
        self._finish(attributes, data.terms.reader.names, causes, settings, stacklevel=4)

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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = (
            self.missing == "indicator" or self.categorical_features is not None
        )
        return tags
