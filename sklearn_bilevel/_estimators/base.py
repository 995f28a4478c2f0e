"""What all estimators share: the end of a fit, and the descriptions of a fitted model."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import fields
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metadata_routing import get_routing_for_object

from .._fitting.diagnosis import too_many_unpenalised, unlike_units
from .._fitting.solving import Setup, Solution
from .._model.effects import summary
from .._model.fitted import FittedModel
from .._model.migrations import migrated
from .._newton.run import Settings
from .._search.search import explain_failure
from .._targets.base import Target
from .._typing import Array
from .reading import Arguments


class BilevelModel(ABC, BaseEstimator):
    """The base of all estimators. A subclass is a dataclass, whose fields are its parameters."""

    if TYPE_CHECKING:
        # Some fitted attributes, declared so that they become no fields.
        _record: ClassVar[dict[str, Any]]
        lambda_: ClassVar[Array]
        classes_: ClassVar[Array]

    @abstractmethod
    def _target(self) -> Target:
        """Check the parameters of the loss, and return the target that has seen no y yet."""

    def _check_arguments(self, arguments: Arguments) -> None:  # noqa: B027
        """Refuse the arguments of ``fit`` if this task cannot take their kind."""

    def _task_attributes(self, record: dict[str, Any]) -> dict[str, Any]:
        """Return the fitted attributes that all estimators of this task have."""
        return {}

    def _finish(
        self,
        attributes: dict[str, Any],
        names: Any,
        causes: list[str],
        settings: Settings,
        stacklevel: int,
    ) -> None:
        """Warn once, and only then change the estimator, so that an error changes nothing."""
        settings.report_end(attributes["validation_loss_"], attributes["bkkt_residual_"])
        if causes:
            category = UserWarning if attributes["converged_"] else ConvergenceWarning
            warnings.warn(" ".join(causes), category, stacklevel=stacklevel)
        if names is None:
            self.__dict__.pop("feature_names_in_", None)
        else:
            attributes["feature_names_in_"] = names
        self.__dict__.update(attributes)

    @property
    def feature_importances_(self) -> Array:
        """The standard deviation of each column's term, over the rows of ``fit``.

        It is 0 for a dropped column. The rows count with their weights, and several outputs with
        the mean of their variances. A pair adds its own to both its columns.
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
        """Split each row's linear predictor into one part for each term.

        There is a term for each column of X, and then an additive model has one for each pair.

        Returns
        -------
        ndarray of shape (n_samples, n_terms) or (n_samples, n_outputs, n_terms)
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

            An additive model lists its terms by importance, and leaves out an offset. A curve has a
            line for each knot. A pair has one line, of the kind "pair", with no effect. A missing
            number is compared with the median. For two classes, ``output`` is the one whose odds
            are meant. There are more columns:

            - ``reference``: the level or the value that the effect is compared with.
            - ``rows``: the rows of ``fit`` behind the effect. Two knots share those between them.
            - ``exposure``: the same in ``sample_weight``, times the exponential of the offset under
              the log link. It is there only if ``fit`` had either.
            - ``std_error``, ``lower``, ``upper``: the effect's standard error and its 95% limits,
              and beside a ratio, ``ratio_lower`` and ``ratio_upper``. They **ignore that the terms
              were selected and the weights tuned**. A dropped term, a pair, a monotone term with a
              flat stretch, and the quantile loss have none.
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
        cv = getattr(self, "cv", None)
        if not hasattr(cv, "split"):
            return False
        return get_routing_for_object(cv).split.requests.get("groups") or False

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(state, {own.name for own in fields(self)}))  # type: ignore[arg-type]


def diagnosed(
    setup: Setup,
    solution: Solution,
    of_table: list[str],
    of_target: list[str],
    may_standardize: bool = False,
) -> list[str]:
    """Return all that the caller should be warned of."""
    training = setup.problem.training
    causes = []
    if not solution.is_certified:
        advice = training.penalty.is_convex, may_standardize
        causes.append(explain_failure(solution.outcome, solution.residual, *advice))
    causes += of_table + (too_many_unpenalised(training) or of_target)
    if may_standardize:
        causes += unlike_units(training)
    return causes + solution.notes
