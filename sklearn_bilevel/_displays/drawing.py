"""Drawing functions that several displays share."""

from typing import Any

import numpy as np

from .._typing import Array

_MAX_LINES = 200
_MAX_NAMED = 8
LABEL_LENGTH = 18


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError("The displays need Matplotlib: install the 'plot' extra.") from error
    return matplotlib.pyplot


def axes_or_new(ax: Any) -> Any:
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def literally(text: Any, words: str) -> None:
    """Show a user's words as they are. Matplotlib would typeset what is between two "$"s."""
    text.set(text=words, parse_math=False, usetex=False)


def coefficient_scales(estimator: Any, variances: Array | None = None) -> Array | None:
    """Return the columns' spreads if the penalty acted on coefficients in those units."""
    profile = estimator._record["profile"]
    if not estimator.standardize or (variances is None and not profile):
        return None
    spreads = profile["spreads"] if variances is None else np.sqrt(variances)
    return np.tile(spreads, estimator.coef_.size // len(spreads))


def coefficient_names(estimator: Any) -> list[str]:
    names = estimator.coef_names_.tolist()
    if estimator.coef_.size == len(names):
        return names
    if hasattr(estimator, "classes_"):
        return [f"{name}, class {label}" for label in estimator.classes_ for name in names]
    return [f"{name}, output {k}" for k in range(len(estimator.coef_)) for name in names]


def draw_coefficients(
    ax: Any, x: Array, coefs: Array, names: list[str], row: int, scales: Array | None
) -> list[tuple[Any, str]]:
    """Draw a line per coefficient, and return the largest in ``row`` with their names."""
    coefs = coefs if scales is None else coefs * scales
    named = [j for j in np.argsort(-np.abs(coefs[row]))[:_MAX_NAMED] if coefs[row, j]]
    others = np.setdiff1d(np.argsort(-np.abs(coefs).max(axis=0))[:_MAX_LINES], named)
    ax.plot(x, coefs[:, others], color="0.7", linewidth=0.7)
    ax.set_ylabel("coefficient" if scales is None else "standardised coefficient")
    return [(ax.plot(x, coefs[:, j], marker=".", label=names[j])[0], str(names[j])) for j in named]


def draw_legend(ax: Any, entries: list[tuple[Any, str]]) -> None:
    """Draw a legend beside the axes. Its names are set late, or Matplotlib would drop "_age"."""
    if entries:
        blank = [" "] * len(entries)
        legend = ax.legend(
            [line for line, _ in entries],
            blank,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
        )
        for text, (_, label) in zip(legend.texts, entries, strict=True):
            literally(text, label)


def shortened(name: str) -> str:
    half = LABEL_LENGTH // 2
    return name if len(name) <= LABEL_LENGTH else f"{name[: half - 1]}…{name[-half:]}"


def label_ratios(ax: Any) -> None:
    """Make the vertical axis one of ratios, on which a half lies as far below 1 as 2 lies above."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    ax.set_yscale("log")
    decades = np.ptp(np.log10(ax.get_ylim()))
    steps = (1.0, 2.0, 5.0) if decades < 3 else (1.0,)
    is_narrow = decades < 0.8
    ax.yaxis.set_major_locator(
        MaxNLocator(6, steps=[1, 2, 5]) if is_narrow else LogLocator(subs=steps)
    )
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())
