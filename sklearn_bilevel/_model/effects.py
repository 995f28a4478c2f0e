"""A fitted model's effects, term by term: for the summary, and for the pictures."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._columns.levels import places_of
from .._terms.base import MISSING, PER_UNIT, Contrast
from .._typing import Array
from .fitted import FittedModel

# The refits' range of an effect lies between these quantiles.
_RANGE = 0.05, 0.95
# A normal error stays within this many standard errors in 95% of the cases.
_WIDTH = 1.959963984540054
_RATIOS = {"effect": "ratio", "lower": "ratio_lower", "upper": "ratio_upper"}
_MICROSECONDS_PER_DAY = 86_400_000_000


class Effects:
    """The effects of one fitted estimator's terms. Each array ends in an axis of outputs."""

    def __init__(self, estimator: Any) -> None:
        model = FittedModel.of(estimator)
        self.terms = model.terms
        self.profile = model.profile or {"importances": None, "shares": {}, "quantiles": {}}
        self.coefs = np.atleast_2d(model.coefs)
        self.intercepts = np.atleast_1d(model.intercepts)
        self.offset_column = model.offset_column
        self.is_additive = model.is_additive
        self._errors = estimator._record.get("errors") or {"columns": {}}
        self.outputs = list(range(len(self.coefs)))
        # The one output of two classes is about the second.
        self.has_classes = hasattr(estimator, "classes_")
        if self.has_classes and (len(self.coefs) > 1 or self.is_additive):
            self.outputs = estimator.classes_[-len(self.coefs) :].tolist()
        self.is_kept = np.bincount(self.terms.owners, self.coefs.any(axis=0)) > 0

    def by_importance(self) -> list[int]:
        """Return the places of the terms without an offset's, the most important first."""
        importances = self.profile["importances"]
        order = (
            range(len(self.terms))
            if importances is None
            else np.argsort(-importances, kind="stable")
        )
        return [int(i) for i in order if i != self.offset_column]

    def place_of(self, inputs: list[int]) -> int | None:
        """Return the place of the term on these columns. A refit may have other pairs."""
        if len(inputs) == 1:
            return inputs[0]
        return next((i for i, term in self.terms.stored.items() if term.inputs == inputs), None)

    def errors(self, i: int | None) -> Array:
        """Return the standard errors of a term's contrast, or of the intercept; else NaN."""
        if i is None:
            return np.broadcast_to(self._errors.get("intercept", np.nan), (1, len(self.coefs)))
        shape = len(self.contrast(i).points), len(self.coefs)
        return np.broadcast_to(self._errors["columns"].get(i, np.nan), shape)

    def behind(self, amount: str, i: int, contrast: Contrast) -> list[float]:
        """Return the "rows" or the "exposure" behind each point of an additive model's contrast."""
        counts = self.profile[amount][self.terms.span(i)]
        if contrast.kind == "categorical":
            return counts[places_of(contrast.points, self.terms.reader.levels[i])].tolist()
        if contrast.kind == "curved":
            return counts.tolist()
        return [counts.sum()] if len(contrast.points) == 1 else [counts[:-1].sum(), counts[-1]]

    def contrast(self, i: int) -> Contrast:
        coefs = self.coefs[:, self.terms.span(i)]
        return self.terms[i].contrast(coefs, self.profile["shares"].get(i))

    def values(self, i: int | None, points: Sequence[Any]) -> Array:
        """Return a term at some points. At one that ``fit`` has not seen, a kept term is NaN."""
        if i is None or not self.is_kept[i]:
            return np.zeros((len(points), len(self.coefs)))
        term = self.terms[i]
        return term.effects(points, self.coefs[:, self.terms.span(i)], self.terms.means(term))


class Comparison:
    """The same contrasts in a model and in its refits, along a first axis."""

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

    def differences(self, i: int, contrast: Contrast) -> tuple[Array, Array]:
        """Return a term's effects at the points of a contrast, and its value at the reference."""
        if contrast.ends:
            return self._along_line(i, contrast)
        values = self._values(i, [*contrast.points, *contrast.reference])
        at_points, references = np.split(values, [len(contrast.points)], axis=1)
        at_reference = references.sum(axis=1, keepdims=True)
        return at_points - at_reference, at_reference

    def _along_line(self, i: int, contrast: Contrast) -> tuple[Array, Array]:
        """Return a line's slope and the effect of a gap, and where the line would meet 0."""
        low, high = contrast.ends
        values = self._values(i, [low, high, *contrast.reference, *contrast.points[1:]])
        at_low, at_high, at_reference, at_gaps = np.split(values, [1, 2, 3], axis=1)
        slope = (at_high - at_low) / (high - low or 1.0)
        return np.concatenate([slope, at_gaps - at_reference], axis=1), at_low - slope * low

    def _values(self, i: int, points: Sequence[Any]) -> Array:
        inputs = self.model.terms[i].inputs
        models = [self.model, *self.refits]
        return self._aligned(
            [effects.values(effects.place_of(inputs), points) for effects in models]
        )

    def intercepts(self) -> Array:
        return self._aligned([effects.intercepts[None] for effects in [self.model, *self.refits]])

    def selected(self, i: int) -> float:
        places = [refit.place_of(self.model.terms[i].inputs) for refit in self.refits]
        pairs = zip(self.refits, places, strict=True)
        return float(
            np.mean([place is not None and refit.is_kept[place] for refit, place in pairs])
        )


def limits(effects: Array, errors: Any) -> Array:
    """Return the lower and the upper 95% limits."""
    return np.array([effects - _WIDTH * errors, effects + _WIDTH * errors])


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
        isinstance(r, type(estimator)) and hasattr(r, "_record") for r in refits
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


def pandas_for(method: str) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"{method} needs pandas: install the 'summary' extra.") from error
    return pandas


def summary(estimator: Any, refits: Any, has_ratios: bool, has_intercept: bool) -> Any:
    """Return the table that an estimator's ``summary`` describes."""
    pd = pandas_for("summary()")
    comparison = Comparison(estimator, refits)
    model = comparison.model
    importances = model.profile["importances"]
    intercepts = comparison.intercepts()
    labels, effects, references, errors = [], [], [], []
    amounts: dict[str, list[float]] = {n: [] for n in ("rows", "exposure") if n in model.profile}
    for i in model.by_importance() if model.is_additive else range(len(model.terms)):
        term, contrast = model.terms[i], model.contrast(i)
        values, at_reference = comparison.differences(i, contrast)
        intercepts += at_reference
        effects.append(values)
        kind = contrast.kind if model.is_kept[i] else "dropped"
        importance = np.nan if importances is None else importances[i]
        selected = comparison.selected(i) if comparison.refits else np.nan
        about = model.terms.name(term), kind, importance, selected
        content = model.terms.reader.times.get(i)
        labels += [(*about, as_given(point, content)) for point in contrast.points]
        if model.is_additive:
            compared = [
                PER_UNIT if point is PER_UNIT else contrast.reference[0]
                for point in contrast.points
            ]
            references += [as_given(point, content) for point in compared]
            errors.append(model.errors(i))
        for name, column in amounts.items():
            column += model.behind(name, i, contrast)
    if has_intercept:
        labels.insert(0, ("intercept", "linear", np.nan, 1.0, None))
        effects.insert(0, intercepts)
        references.insert(0, None)
        errors.insert(0, model.errors(None))
        amounts = {name: [np.nan, *column] for name, column in amounts.items()}
    # The rows go output by output.
    values = np.concatenate(effects, axis=1).swapaxes(1, 2).reshape(len(intercepts), -1)
    features, kinds, sizes, shares, places = zip(*labels * len(model.outputs), strict=True)
    table = {"feature": features, "kind": kinds, "level": pd.Series(places, dtype=object)}
    if model.is_additive:
        table["reference"] = pd.Series(references * len(model.outputs), dtype=object)
        table |= {name: column * len(model.outputs) for name, column in amounts.items()}
    table["effect"] = values[0]
    if model.is_additive:
        table["std_error"] = np.concatenate(errors).T.ravel()
        table["lower"], table["upper"] = limits(values[0], table["std_error"])
    for name, ratio in _RATIOS.items() if has_ratios else ():
        if name in table:
            with np.errstate(over="ignore"):
                table[ratio] = np.exp(table[name])
    table["importance"] = sizes
    if len(model.outputs) > 1 or (model.is_additive and model.has_classes):
        table["output"] = np.repeat(model.outputs, len(labels))
    if comparison.refits:
        low, high = spread_of(values[1:])
        table |= {"selected": shares, "low": low, "high": high}
    return pd.DataFrame(table)


def as_given(point: Any, content: str | None) -> Any:
    """Return a point as the summary shows it. Days become a date or a duration again."""
    if point is PER_UNIT or point is None:
        return None if point is PER_UNIT else MISSING
    if content is None:
        return point
    import pandas as pd

    # A float holds a date to about a microsecond.
    ticks = round(point * _MICROSECONDS_PER_DAY)
    if content == "dates":
        return pd.Timestamp(np.datetime64(ticks, "us"))
    return pd.Timedelta(np.timedelta64(ticks, "us"))
