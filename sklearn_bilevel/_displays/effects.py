"""A display of what each kept column adds to the prediction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._columns.labels import Labels
from .._columns.levels import places_of
from .._estimators.inspection import opened
from .._model.effects import Comparison, Effects, limits, spread_of
from .._terms.base import MISSING, Contrast
from .._typing import Array
from .drawing import LABEL_LENGTH, draw_legend, label_ratios, literally, pyplot, shortened
from .pairs import draw_pair, is_heat_map, pair_panel

# More panels, levels or outputs than these could not be read.
_MAX_PANELS = 12
_MAX_LEVELS = 14
_MAX_OUTPUTS = 10
_PANELS_PER_ROW = 4


class EffectDisplay:
    """Draw a panel for each kept term, the most important first. An offset gets none.

    A number gets a line or a curve, which is 0 at its median. Ticks below it mark every
    twentieth of the rows. A category gets its levels side by side, against the reference level of
    ``summary``, and grey bars show how frequent they are. A column of 0s and 1s is drawn as two
    levels. All panels share their vertical scale.

    An additive model's pair gets one curve for each level of a column that has few, and otherwise
    a heat map, which is grey where ``fit`` saw no rows. If its effects multiply, as odds, rates
    and hazards do, they are drawn as ratios. Its columns' effects get the 95% limits of
    ``summary`` as bands, unless ``refits`` are given.

    Parameters
    ----------
    panels : list of dict
        What ``from_estimator`` has computed for each term.
    outputs : list
        The outputs or classes, each of which gets a colour.
    ylabel : str
        What the effects are effects on.
    note : str
        What the figure leaves out, which becomes its title.
    as_ratios : bool, default=False
        Whether to draw the exponentials of the effects, on a logarithmic axis.

    Attributes
    ----------
    axes_ : ndarray of Matplotlib axes
        One per panel.
    figure_ : Matplotlib figure

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_bilevel import BilevelLpRegressor
    >>> from sklearn_bilevel.plotting import EffectDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> display = EffectDisplay.from_estimator(BilevelLpRegressor(max_features=2).fit(X, y))
    >>> [ax.get_title() for ax in display.axes_]
    ['bmi', 's5']
    """

    def __init__(
        self,
        *,
        panels: list[dict[str, Any]],
        outputs: list[Any],
        ylabel: str,
        note: str,
        as_ratios: bool = False,
    ) -> None:
        self.panels, self.outputs, self.ylabel, self.note = panels, outputs, ylabel, note
        self.as_ratios = as_ratios

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        refits: Any = None,
        *,
        features: Sequence[Any] | None = None,
        ax: Any = None,
    ) -> "EffectDisplay":
        """Draw a fitted estimator's terms.

        ``refits`` add a range to each effect, as in ``summary``. ``features`` names the columns,
        or the pairs of columns, to draw in place of the twelve most important terms. ``ax``
        has one Matplotlib axes per panel.
        """
        fitted = opened(estimator, may_be_additive=True)
        comparison = Comparison(estimator, refits)
        model = comparison.model
        kept = [i for i in model.by_importance() if model.is_kept[i]]
        columns = kept[:_MAX_PANELS]
        notes = []
        if features is not None:
            labels = Labels(getattr(estimator, "feature_names_in_", ()), fitted.reader.width)
            columns = [_place(model, labels, entry) for entry in features]
        elif len(kept) > len(columns):
            notes.append(
                f"{len(columns)} of {len(kept)} kept {'terms' if model.is_additive else 'columns'}"
            )
        if len(model.outputs) > _MAX_OUTPUTS:
            notes.append(f"the first {_MAX_OUTPUTS} of {len(model.outputs)} outputs")
        as_ratios = model.is_additive and fitted.target.family.link != "identity"
        ylabel = f"effect on {fitted.target.response_name}"
        return cls(
            panels=[_panel(comparison, j) for j in columns],
            outputs=model.outputs[:_MAX_OUTPUTS],
            ylabel=fitted.target.ratio_name if as_ratios else ylabel,
            as_ratios=as_ratios,
            note=" and ".join(notes) if columns else "The model keeps no column.",
        ).plot(ax)

    def plot(self, ax: Any = None) -> "EffectDisplay":
        """Draw on some axes, one per panel, or on a new figure."""
        count = max(len(self.panels), 1)
        if ax is None:
            shape = -(-count // _PANELS_PER_ROW), min(count, _PANELS_PER_ROW)
            size = 1 + 3 * shape[1], 0.4 + 2.8 * shape[0]
            # A heat map's vertical axis is a column's.
            is_shared = not any(map(is_heat_map, self.panels))
            ax = pyplot().subplots(*shape, sharey=is_shared, figsize=size, layout="constrained")[1]
            if not is_shared:
                others = [
                    a for a, p in zip(np.ravel(ax), self.panels, strict=False) if not is_heat_map(p)
                ]
                for other in others[1:]:
                    other.sharey(others[0])
            for unused in np.ravel(ax)[count:]:
                unused.remove()
        if np.size(ax) < count:
            raise ValueError(f"ax must hold {count} Matplotlib axes; got {np.size(ax)}.")
        self.axes_ = np.ravel(ax)[: len(self.panels)]
        self.figure_ = np.ravel(ax)[0].figure
        lines: list[Any] = []
        for place, (axes, panel) in enumerate(zip(self.axes_, self.panels, strict=True)):
            if "table" in panel:
                draw_pair(axes, panel, self.as_ratios)
            else:
                lines = _draw(axes, panel, len(self.outputs), self.as_ratios)
            if not (place % _PANELS_PER_ROW or is_heat_map(panel)):
                literally(axes.set_ylabel(" "), self.ylabel)
        for axes, panel in zip(self.axes_, self.panels, strict=True):
            if self.as_ratios and not is_heat_map(panel):
                label_ratios(axes)
        if len(lines) > 1:
            entries = list(zip(lines, map(str, self.outputs), strict=True))
            draw_legend(self.axes_[:_PANELS_PER_ROW][-1], entries)
        if self.note:
            self.figure_.suptitle(self.note)
        return self


def _place(model: Effects, labels: Labels, entry: Any) -> int:
    names = entry if isinstance(entry, tuple) else [entry]
    place = model.place_of(sorted(labels.place(name, "Each of features") for name in names))
    if place is None:
        raise ValueError(f"features names the pair {entry}, which the model does not keep.")
    return place


def _panel(comparison: Comparison, j: int) -> dict[str, Any]:
    """Return a term's title, its points with their effects, and where its data lies."""
    model = comparison.model
    term = model.terms[j]
    panel: dict[str, Any] = {"title": model.terms.name(term), "label": ""}
    marks = model.profile["quantiles"].get(j, np.zeros(0))
    contrast = model.contrast(j)
    if contrast.kind == "pair":
        return pair_panel(model, j)
    if contrast.kind != "categorical":
        contrast = term.curve(marks)
    gaps = [point for point in contrast.points if point is None]
    if contrast.kind == "linear" and set(marks) == {0, 1}:
        shares = [1 - marks.mean(), marks.mean(), *(0.0 for _ in gaps)]
        contrast = Contrast("categorical", [0, 1, *gaps], [0], shares)
    if contrast.kind == "categorical":
        count = len(contrast.points)
        shares = list(contrast.shares) or [0.0] * count
        shown = sorted(np.argsort(np.negative(shares), kind="stable")[:_MAX_LEVELS])
        if len(shown) < count:
            which = ", the commonest" if contrast.shares else ""
            panel["label"] = f"{len(shown)} of {count} levels{which}"
        contrast = contrast._replace(points=[contrast.points[place] for place in shown])
        panel["levels"] = [MISSING if level is None else str(level) for level in contrast.points]
        panel["shares"] = [shares[place] for place in shown]
    else:
        ends = np.unique([point for point in contrast.points if point is not None])
        if not len(ends):
            ends, panel["label"] = np.array([0.0, 1.0]), "per unit; its range was not stored"
        # The knots lie where the data is dense, and so should the points.
        x = np.interp(np.linspace(0, 1, 200), np.linspace(0, 1, len(ends)), ends)
        # An additive model's curve has corners at its knots.
        x = np.union1d(x, ends) if model.is_additive else x
        contrast = contrast._replace(points=[*x, *gaps])
        panel |= {"x": x, "marks": marks, "is_date": model.terms.reader.times.get(j) == "dates"}
    effects, _ = comparison.differences(j, contrast)
    panel["effects"] = effects[0]
    if comparison.refits:
        panel["range"] = spread_of(effects[1:])
        panel["title"] += f" (in {comparison.selected(j):.0%} of refits)"
    elif not np.isnan(model.errors(j)).all():
        panel["range"] = limits(effects[0], _errors_at(model, j, contrast))
    return panel


def _errors_at(model: Effects, j: int, drawn: Contrast) -> Array:
    """Spread the standard errors of a term's summary over the points that are drawn."""
    listed, errors = model.contrast(j), model.errors(j)
    if listed.kind == "categorical":
        return errors[places_of(drawn.points, listed.points)]
    x = np.array(drawn.points, dtype=float)
    if listed.ends:
        at_points = np.abs(x - drawn.reference[0])[:, None] * errors[0]
    else:
        knots = np.array([point for point in listed.points if point is not None])
        place = knots.searchsorted(listed.reference[0])
        # The reference is compared with itself, and so has no error.
        knots = np.insert(knots, place, listed.reference[0])
        known = np.insert(errors, place, 0.0, axis=0)[: len(knots)]
        at_points = np.transpose([np.interp(x, knots, column) for column in known.T])
    return np.where(np.isnan(x)[:, None], errors[-1], at_points)


def _draw(ax: Any, panel: dict[str, Any], n_outputs: int, as_ratios: bool) -> list[Any]:
    """Draw one panel, and return its line for each output."""
    effects, spread = panel["effects"], panel.get("range")
    if as_ratios:
        # Where classes separate, the limits are as good as infinite.
        spread = spread if spread is None else np.exp(spread.clip(-50, 50))
        effects = np.exp(effects)
    if "levels" in panel:
        line, places, gap = np.zeros(0), np.arange(len(effects), dtype=float), 1.0
    else:
        # A missing value stands apart, to the right of the line.
        line, gap = panel["x"] + _origin(panel), np.ptp(panel["x"]) / 8
        places = np.full(len(effects) - len(line), line[-1] + gap)
    lines = []
    for k in range(n_outputs):
        colour = f"C{k}"
        beside = places + gap * 0.6 * ((k + 0.5) / n_outputs - 0.5)
        drawn = ax.plot(line, effects[: len(line), k], color=colour) if len(line) else []
        if len(places):
            drawn += ax.plot(beside, effects[len(line) :, k], "o", color=colour, markersize=4)
        lines.append(drawn[0])
        if spread is not None:
            ax.fill_between(line, *spread[:, : len(line), k], color=colour, alpha=0.2, linewidth=0)
            ax.vlines(beside, *spread[:, len(line) :, k], color=colour, alpha=0.5)
    ax.axhline(float(as_ratios), color="0.6", linewidth=0.6, zorder=0)
    _mark_data(ax, panel, places)
    ax.set_xlabel(panel["label"], fontsize="small")
    literally(ax.set_title(" ", fontsize="medium"), panel["title"])
    return lines


def _mark_data(ax: Any, panel: dict[str, Any], places: np.ndarray) -> None:
    """Show along the bottom of a panel where the rows lie, and label that axis."""
    at_bottom = {"transform": ax.get_xaxis_transform(), "zorder": 0}
    if "levels" in panel:
        heights = 0.15 * np.divide(panel["shares"], max(panel["shares"]) or 1.0)
        ax.vlines(places, 0, heights, color="0.82", linewidth=8, **at_bottom)
        names = [shortened(name) for name in panel["levels"]]
        is_long = len(names) * max(map(len, names)) > 1.5 * LABEL_LENGTH
        style = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
        # Axes that share these labels would typeset what is between two "$"s.
        names = [name.replace("$", r"\$") for name in names]
        ax.set_xticks(places, names, fontsize="small", parse_math=True, usetex=False, **style)
        ax.set_xlim(-0.6, len(places) - 0.4)
        return
    ax.vlines(panel["marks"] + _origin(panel), 0, 0.04, color="0.3", linewidth=0.7, **at_bottom)
    for place in places:
        ax.text(place, 0.02, "missing", ha="center", rotation=90, fontsize="small", **at_bottom)
    if panel["is_date"]:
        ax.xaxis_date()
        ax.tick_params(axis="x", rotation=30)
    else:
        ax.locator_params(axis="x", nbins=4)


def _origin(panel: dict[str, Any]) -> float:
    """Return where a column's 0 lies on the axis. Users can set the epoch of its dates."""
    if not panel["is_date"]:
        return 0.0
    from matplotlib.dates import date2num

    return float(date2num(np.datetime64("1970-01-01")))
