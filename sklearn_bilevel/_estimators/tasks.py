"""How an estimator of each task predicts and scores, whichever kind of model it has."""

import functools
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags

from .._columns.cells import column_of
from .._data.chunks import is_lazy
from .._model.fitted import FittedModel, all_offsets
from .._parameters import check_choice
from .._targets.censoring import as_outcomes, check_outcomes, concordance
from .._targets.classes import by_class
from .._targets.loss_choice import LOG_LOSSES, check_loss
from .._targets.numbers import Numbers
from .._targets.per_row import check_per_row, check_weights
from .._targets.survival import Survival
from .._typing import Array
from .base import BilevelModel
from .reading import Arguments


class Regression(RegressorMixin, BilevelModel):
    """The methods of a regressor, which has these parameters."""

    loss: Any
    power: float
    quantile: float
    loss_scale: float | None

    def predict(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return the predicted mean or quantile of each row of ``X``; for a Dask table, lazily.

        ``offset`` is added to the linear predictor. Without it, a model that was fitted with the
        logarithm of an exposure predicts the rate per unit of exposure.
        """
        model = FittedModel.of(self)
        return model.target.means(model.response(X, offset))

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return R², or for the other losses the share of the loss that is explained.

        The model that explains nothing is the best intercept beside the offsets. The quantile
        loss is scored without its smoothing.
        """
        model = FittedModel.of(self)
        X, y, sample_weight, offset = model.to_score(X, y, sample_weight, offset)
        # A subclass may have replaced predict by one without an offset.
        with np.errstate(over="ignore"):
            means = np.asarray(
                self.predict(X) if offset is None else self.predict(X, offset=offset)
            )
        offsets = check_per_row(0 if offset is None else offset, len(means), "offset")
        if model.offset_column is not None:
            offsets = all_offsets(model.reader, model.offset_column, model.read(X).cells, offsets)
        return model.target.score(y, means, sample_weight, np.asarray(offsets))

    def _target(self) -> Numbers:
        loss = check_loss(self.loss, self.power, self.quantile, self.loss_scale)
        scale = float(self.loss_scale) if isinstance(self.loss_scale, Real) else None
        return Numbers(loss, scale, given_loss=self.loss)

    def _task_attributes(self, record: dict[str, Any]) -> dict[str, Any]:
        return {"loss_scale_": record["target"]["loss"].get("scale")}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in LOG_LOSSES or (
            getattr(self.loss, "link", "identity") != "identity"
        )
        return tags


class Classification(ClassifierMixin, BilevelModel):
    """The methods of a classifier."""

    def decision_function(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return the log odds: one per row for two classes, otherwise one per row and class."""
        scores = FittedModel.of(self).response(X, offset)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return the most probable label of each row."""
        best = by_class(FittedModel.of(self).response(X, offset)).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return each class's probability, in the order of ``classes_``."""
        model = FittedModel.of(self)
        return softmax(model.target.logits(model.response(X, offset)), axis=1)

    def predict_log_proba(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return the logarithms of ``predict_proba``, which stay finite where that underflows."""
        model = FittedModel.of(self)
        return log_softmax(model.target.logits(model.response(X, offset)), axis=1)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy."""
        X, y, sample_weight, offset = FittedModel.of(self).to_score(X, y, sample_weight, offset)
        # A subclass may have replaced predict by one without an offset.
        labels = self.predict(X) if offset is None else self.predict(X, offset=offset)
        return accuracy_score(y, labels, sample_weight=sample_weight)

    def _task_attributes(self, record: dict[str, Any]) -> dict[str, Any]:
        return {"classes_": record["target"]["classes"]}


class CoxRegression(BilevelModel):
    """The methods of a survival model, which has this parameter."""

    ties: str

    def predict(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return each row's risk score, which is its linear predictor: higher means sooner."""
        return np.asarray(FittedModel.of(self).response(X, offset))

    def predict_survival_function(
        self, X: ArrayLike, times: ArrayLike | None = None, *, offset: ArrayLike | None = None
    ) -> Array:
        """Return each row's chance to outlive each of ``times``, as rows × times.

        The baseline is a step function, from the rows of ``fit`` in the row's stratum. It stays
        level after their last event. Without ``times``, each row gets a function of them, which
        is what scikit-survival's scorers ask for.
        """
        model = FittedModel.of(self)
        scores = self.predict(X, offset=offset)
        strata = np.broadcast_to(_strata_in(model, X), len(scores))
        for row in np.flatnonzero(strata < 0):
            name = model.reader.name(*model.reader.strata)
            raise ValueError(
                f"Row {row} has a level of the strata_feature {name!r} that fit did not see. An "
                "unseen stratum has no baseline hazard, and so no survival curve."
            )
        baselines = {
            stratum: model.target.chances(stratum, model.reader.reads_days)
            for stratum in np.unique(strata)
        }
        if times is None:
            pairs = zip(strata, scores, strict=True)
            return np.array([functools.partial(baselines[code], score) for code, score in pairs])
        if np.ndim(times) > 1:
            raise ValueError(f"times must be a number or a 1d array; got shape {np.shape(times)}.")
        chances = np.empty((len(scores), np.size(times)))
        for stratum, curves in baselines.items():
            chances[strata == stratum] = curves(scores[strata == stratum, None], times)
        self._check_follow_up(np.unique(strata), times)
        return chances

    def _check_follow_up(self, strata: Any, times: Any) -> None:
        """Warn of times that nobody in these strata was followed to, if the model knows those."""

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance: 1 if the risks order the events, and 0.5 by chance."""
        model = FittedModel.of(self)
        X, y, sample_weight, offset = model.to_score(X, y, sample_weight, offset)
        scores = self.predict(X, offset=offset)
        outcomes = as_outcomes(check_outcomes(y, "y"))
        check_per_row(outcomes["time"], len(scores), "y")
        weights = check_weights(sample_weight, len(scores), "sample_weight")
        outcomes["stratum"] = _strata_in(model, X)
        return concordance(outcomes, scores, weights)

    def _target(self) -> Survival:
        return Survival(check_choice(self.ties, "ties", ("efron", "breslow")) == "efron")

    def _check_arguments(self, arguments: Arguments) -> None:
        if any(map(is_lazy, arguments)):
            raise TypeError(
                f"{type(self).__name__} takes no Dask input, because each risk set spans all "
                "blocks of rows. Call compute() first."
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _strata_in(model: FittedModel, X: Any) -> Any:
    """Return the code of each row's stratum, or 0 if there are no strata."""
    if not model.reader.strata:
        return 0
    cells = model.read(X).cells
    strata = np.asarray(column_of(cells, *model.reader.strata))
    if is_lazy(cells) and strata.min() < 0:
        raise TypeError("A Dask table has strata that fit did not see. Call compute() first.")
    return strata
