"""A fitted model is described term by term: in a table, and for the pictures."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._columns.levels import places_of
from .._columns.terms import MISSING, Category, Number, Ordered, Part
from .._typing import Array

# The refits' range of an effect lies between these quantiles.
_RANGE = 0.05, 0.95
_MILLISECONDS_PER_DAY = 86_400_000


class Contrast(NamedTuple):
    """These are the ``points`` at which a term is shown, and the one that they are compared with.

    A point is a level or a number, or None for a missing value.
    """

    points: list[Any]
    reference: Any


class Effects:
    """This reads a fitted estimator's terms. Each array of values ends in an axis of outputs."""

    def __init__(self, estimator: Any) -> None:
        self.reader = estimator._reader
        self.profile = estimator._profile
        self.coefs = np.atleast_2d(estimator.coef_)
        self.intercepts = np.atleast_1d(estimator.intercept_)
        is_by_class = hasattr(estimator, "classes_") and len(self.coefs) > 1
        self.outputs = estimator.classes_.tolist() if is_by_class else list(range(len(self.coefs)))
        self.is_kept = np.bincount(self.reader.owners, self.coefs.any(axis=0)) > 0

    def kind(self, j: int) -> str:
        if not self.is_kept[j]:
            return "dropped"
        if j in self.reader.categories:
            return "categorical"
        is_curved = np.array(self.reader.term(j).parts) == Part.CURVE
        return "curved" if self.coefs[:, self.reader.span(j)][:, is_curved].any() else "linear"

    def levels(self, j: int) -> Contrast:
        """Return a category's levels, against the first declared one or else the most frequent."""
        term = self.reader.term(j)
        if isinstance(term, Category) and term.declared_order:
            levels = [term.levels[place] for place in term.declared_order]
            return Contrast(levels, levels[0])
        has_shares = self.profile and isinstance(term, Category)
        return Contrast(
            term.levels, term.levels[self.profile["shares"][j].argmax() if has_shares else 0]
        )

    def values(self, j: int, points: Sequence[Any]) -> Array:
        """Return a term at some points. At one that ``fit`` has not seen, a kept term is NaN."""
        term = self.reader.term(j)
        if isinstance(term, Category | Ordered):
            cells = np.array(places_of(points, term.levels), dtype=float)
            is_unseen = cells < 0
        else:
            cells = np.array([np.nan if point is None else point for point in points], dtype=float)
            is_unseen = np.isnan(cells) & (not term.has_indicator)
        values = self.reader.term_values(j, np.where(is_unseen, 0.0, cells), self.coefs)
        return np.where(is_unseen[:, None] & self.is_kept[j], np.nan, values)


class Comparison:
    """This measures the same contrasts in a model and in its refits, on a first axis."""

    def __init__(self, estimator: Any, refits: Any) -> None:
        self.model = Effects(estimator)
        self.refits = [Effects(refit) for refit in _checked_refits(estimator, refits)]

    def _aligned(self, values: list[Array]) -> Array:
        """Stack the models' values. A refit's rows may have lacked a class."""
        outputs = self.model.outputs
        stacked = np.full((len(values), *values[0].shape), np.nan)
        for row, effects, array in zip(stacked, [self.model, *self.refits], values, strict=True):
            if effects.outputs == outputs:
                row[:] = array
        return stacked

    def values(self, j: int, points: Sequence[Any]) -> Array:
        return self._aligned([effects.values(j, points) for effects in [self.model, *self.refits]])

    def differences(self, j: int, contrast: Contrast) -> Array:
        values = self.values(j, [*contrast.points, contrast.reference])
        return values[:, :-1] - values[:, -1:]

    def intercepts(self) -> Array:
        return self._aligned([effects.intercepts[None] for effects in [self.model, *self.refits]])

    def slopes(self, j: int) -> Array:
        """Return a straight column's slope. A refit that has curved it gives its mean slope."""
        slopes = []
        for effects in [self.model, *self.refits]:
            slope = effects.coefs[None, :, effects.reader.starts[j]]
            if effects.kind(j) == "curved":
                ends = effects.reader.term(j).knots[[0, -1]]
                slope = np.diff(effects.values(j, ends), axis=0) / np.diff(ends)
            slopes.append(slope)
        return self._aligned(slopes)

    def selected(self, j: int) -> float:
        return float(np.mean([refit.is_kept[j] for refit in self.refits]))


def spread_of(refitted: Array) -> Array:
    """Return the range of the refits' effects, of those that have an estimate."""
    if not np.isnan(refitted).any():
        return np.quantile(refitted, _RANGE, axis=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        return np.nanquantile(refitted, _RANGE, axis=0)


def _checked_refits(estimator: Any, refits: Any) -> list[Any]:
    if refits is None:
        return []
    refits = refits.get("estimator", ()) if isinstance(refits, Mapping) else refits
    refits = list(refits) if np.iterable(refits) else []
    names = list(getattr(estimator, "feature_names_in_", ()))
    if not refits or not all(
        isinstance(r, type(estimator)) and hasattr(r, "coef_") for r in refits
    ):
        raise ValueError(
            f"refits must be a list of fitted copies of this {type(estimator).__name__}, such as "
            "cross_validate(..., return_estimator=True)['estimator']. Of a Pipeline, pass the last "
            "step."
        )
    for refit in refits:
        is_named_alike = list(getattr(refit, "feature_names_in_", ())) == names
        if refit.n_features_in_ != estimator.n_features_in_ or not is_named_alike:
            raise ValueError("The refits were fitted on other columns than this model.")
    return refits


def summary(estimator: Any, refits: Any, has_ratios: bool, has_intercept: bool) -> Any:
    """Return the table of ``BilevelLinearModel.summary``."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("summary() needs pandas: install the 'summary' extra.") from error
    comparison = Comparison(estimator, refits)
    model = comparison.model
    importances = model.profile["importances"] if model.profile else np.nan * model.is_kept
    intercepts = comparison.intercepts()
    labels, effects = [], []
    for j in range(model.reader.width):
        levels, values, at_reference = _rows_of(comparison, j)
        intercepts += at_reference
        effects.append(values)
        selected = comparison.selected(j) if comparison.refits else np.nan
        about = model.reader.name(j), model.kind(j), importances[j], selected
        labels += [(*about, level) for level in levels]
    if has_intercept:
        labels.insert(0, ("intercept", "linear", np.nan, 1.0, None))
        effects.insert(0, intercepts)
    # The rows go output by output.
    values = np.concatenate(effects, axis=1).swapaxes(1, 2).reshape(len(intercepts), -1)
    features, kinds, sizes, shares, places = zip(*labels * len(model.outputs), strict=True)
    table = {"feature": features, "kind": kinds, "level": pd.Series(places, dtype=object)}
    table["effect"] = values[0]
    if has_ratios:
        with np.errstate(over="ignore"):
            table["ratio"] = np.exp(values[0])
    table["importance"] = sizes
    if len(model.outputs) > 1:
        table["output"] = np.repeat(model.outputs, len(labels))
    if comparison.refits:
        low, high = spread_of(values[1:])
        table |= {"selected": shares, "low": low, "high": high}
    return pd.DataFrame(table)


def _rows_of(comparison: Comparison, j: int) -> tuple[list[Any], Array, Array | float]:
    """Return a column's levels in the table, their effects, and what goes to the intercept."""
    model = comparison.model
    term = model.reader.term(j)
    gaps = [None] * (isinstance(term, Number) and term.has_indicator)
    if j in model.reader.categories:
        contrast = model.levels(j)
    elif model.kind(j) == "curved":
        contrast = Contrast([*term.knots.tolist(), *gaps], term.median)
    else:
        effects = [comparison.slopes(j), *(comparison.values(j, [gap]) for gap in gaps)]
        return [None] + [MISSING] * len(gaps), np.concatenate(effects, axis=1), 0.0
    content = term.content if isinstance(term, Number) else "levels"
    levels = [MISSING if point is None else _as_given(point, content) for point in contrast.points]
    return levels, comparison.differences(j, contrast), comparison.values(j, [contrast.reference])


def _as_given(point: Any, content: str) -> Any:
    """Return a count of days as the date or the duration that it was read from."""
    if content not in ("dates", "durations"):
        return point
    import pandas as pd

    # A float holds a date to about a microsecond.
    ticks = round(point * _MILLISECONDS_PER_DAY)
    if content == "dates":
        return pd.Timestamp(np.datetime64(ticks, "ms"))
    return pd.Timedelta(np.timedelta64(ticks, "ms"))
