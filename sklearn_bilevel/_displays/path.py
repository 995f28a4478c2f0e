"""The display of the models from the empty one to the best."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._estimators.inspection import path_of
from .._typing import Array
from .drawing import (
    axes_or_new,
    coefficient_names,
    coefficient_scales,
    draw_coefficients,
    draw_legend,
)

# Where λ1 falls by more than this factor in its last step, the axis is compressed.
_FAR = 10.0
_MAX_COUNTS = 12


class RegularizationPathDisplay:
    """Draw the validation loss and the coefficients, from the empty model to the best.

    Parameters
    ----------
    path : dict of ndarray
        An estimator's ``path_``.
    chosen : int
        The place of the fitted model on the path.
    names : list of str
        One per coefficient. The eight largest of the chosen model are named.
    scales : ndarray of shape (n_coefficients,), optional
        Each coefficient is drawn times this. With ``standardize``, it is its column's spread.

    Attributes
    ----------
    axes_ : ndarray of two Matplotlib axes
        Of the loss, and of the coefficients. ``ax_`` is the first.
    figure_ : Matplotlib figure

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_bilevel import BilevelLpRegressor
    >>> from sklearn_bilevel.plotting import RegularizationPathDisplay
    >>> model = BilevelLpRegressor(max_features=3).fit(*load_diabetes(return_X_y=True))
    >>> display = RegularizationPathDisplay.from_estimator(model)
    >>> int(display.path["n_nonzero"][display.chosen])
    3
    """

    def __init__(
        self, *, path: dict[str, Array], chosen: int, names: list[str], scales: Array | None = None
    ) -> None:
        self.path, self.chosen, self.names, self.scales = path, chosen, names, scales

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        ax: Any = None,
        **fit_params: Any,
    ) -> "RegularizationPathDisplay":
        """Draw a fitted estimator's path. If it has none, pass the arguments that ``fit`` got."""
        path, variances = path_of(estimator, X, y, fit_params)
        chosen = int(np.abs(path["validation_loss"] - estimator.validation_loss_).argmin())
        is_same = (path["lambda"] == estimator.lambda_).all(axis=1)
        chosen = int(is_same.argmax()) if is_same.sum() == 1 else chosen
        names, scales = coefficient_names(estimator), coefficient_scales(estimator, variances)
        return cls(path=path, chosen=chosen, names=names, scales=scales).plot(ax)

    def plot(self, ax: Any = None) -> "RegularizationPathDisplay":
        """Draw on a pair of axes, in the place of one, or on a new figure."""
        upper, lower = self.axes_ = _two_axes(ax)
        weights, sizes = self.path["lambda"][:, 0], self.path["n_nonzero"]
        # Subsets share one λ1, and so stand side by side in the order of their sizes.
        is_by_size = bool((np.diff(weights) >= 0).any())
        x = sizes if is_by_size else weights
        losses = self.path["validation_loss"]
        errors = self.path.get("paired_error", self.path["standard_error"])
        label = "± paired error" if "paired_error" in self.path else "± standard error"
        upper.errorbar(x, losses, errors, fmt=".-", ecolor="0.75", label=label)
        best = losses.argmin()
        upper.axhline(losses[best] + errors[best], color="0.4", linewidth=0.7, linestyle=":")
        upper.plot(x[best], losses[best], "s", color="C2", markersize=8, label="best")
        chosen = x[self.chosen], losses[self.chosen]
        upper.plot(*chosen, "*", color="C3", markersize=13, label="chosen")
        upper.set_ylabel("validation loss")
        upper.tick_params(labelbottom=False)
        draw_legend(upper, list(zip(*upper.get_legend_handles_labels(), strict=True)))

        coefs = self.path["coef"].reshape(len(x), -1)
        row = self.chosen if coefs[self.chosen].any() else -1
        draw_legend(lower, draw_coefficients(lower, x, coefs, self.names, row, self.scales))
        lower.set_xlabel("features" if is_by_size else "λ1")
        for axes in self.axes_:
            axes.axvline(x[self.chosen], color="C3", linewidth=0.7, linestyle="--")
            _scale_axis(axes, x, is_by_size)
        if not is_by_size:
            _count_features(upper, weights, sizes)
        self.ax_, self.figure_ = upper, upper.figure
        return self


def _scale_axis(ax: Any, x: Array, is_by_size: bool) -> None:
    """Make the axis logarithmic, but compress the gap to a last value that lies far off.

    The best model often has λ1 at its floor, or far more features than any subset.
    """
    if is_by_size:
        ax.set_xscale("symlog", linthresh=max(x[max(len(x) - 2, 0)], 1), linscale=5)
        ticks = np.unique(np.append(x[:: len(x) // _MAX_COUNTS + 1], x[-1]))
        ax.set_xticks(ticks, ticks)
        ax.set_xlim(-0.5, 1.05 * x[-1] + 0.5)
        return
    if len(x) < 2 or x[-1] > x[-2] / _FAR:
        ax.set(xscale="log", xlim=(x[0] * 1.2, x[-1] / 1.2))
        _tick_evenly(ax, np.geomspace(x[0], x[-1], 5))
        return
    logs = np.log([x[-1] / _FAR**9, x[-1], x[-2], x[-2] * _FAR**99])
    drawn = np.append(logs[:2] - logs[1] + logs[2] - (np.log(x[0]) - logs[2] + 1) / 7, logs[2:])
    tiny = np.finfo(float).tiny
    forward = lambda weights: np.interp(np.log(np.maximum(weights, tiny)), logs, drawn)  # noqa: E731
    ax.set_xscale("function", functions=(forward, lambda at: np.exp(np.interp(at, drawn, logs))))
    _tick_evenly(ax, np.append(np.geomspace(x[0], x[-2], 4), x[-1]))
    ax.set_xlim(x[0] * 1.2, x[-1] / 1.2)
    ax.axvspan(x[-1], x[-2], color="0.94", zorder=0)


def _tick_evenly(ax: Any, weights: Array) -> None:
    ax.set_xticks(weights, [f"{float(f'{weight:.2g}'):g}" for weight in weights])
    ax.set_xticks([], minor=True)


def _count_features(ax: Any, weights: Array, sizes: Array) -> None:
    """Write the numbers of features along the top, at evenly spaced places."""
    places = ax.xaxis.get_transform().transform(weights)
    spots = np.linspace(places[0], places[-1], _MAX_COUNTS)
    shown = np.unique(np.abs(places - spots[:, None]).argmin(axis=1))
    shown = shown[np.abs(np.diff(places[shown], prepend=np.inf)) >= abs(spots[1] - spots[0]) / 2]
    for weight, size in zip(weights[shown], sizes[shown], strict=True):
        ax.text(weight, 1.02, size, transform=ax.get_xaxis_transform(), ha="center")
    ax.set_title("features", pad=18, fontsize="medium")


def _two_axes(ax: Any) -> Array:
    if np.ndim(ax):
        if np.size(ax) != 2:
            raise ValueError(f"ax must be one Matplotlib axes or two; got {np.size(ax)}.")
        return np.ravel(ax)
    # The caller's axes become the upper half.
    upper = axes_or_new(ax)
    if (place := upper.get_subplotspec()) is None:
        raise ValueError("ax must be a subplot, or a pair of axes.")
    grid = place.subgridspec(2, 1)
    upper.set_subplotspec(grid[0])
    return np.array([upper, upper.figure.add_subplot(grid[1])])
