"""This display draws the models from the empty one to the best."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._estimators.inspection import path_of
from .._typing import Array
from .drawing import axes_or_new, coefficient_names, draw_coefficients, draw_legend

# A last weight this many times below the one before it is drawn closer.
_FAR = 10.0
_MAX_COUNTS = 12


class RegularizationPathDisplay:
    """Draw the validation loss and the coefficients, from the empty model to the best.

    Parameters
    ----------
    path : dict of ndarray
        An estimator's ``path_``.
    chosen : int
        The row of the path that is the fitted model.
    names : list of str
        One per coefficient. The eight largest of the chosen model are named.

    Attributes
    ----------
    axes_ : ndarray of two Matplotlib axes
        Of the loss, and of the coefficients. ``ax_`` is the first.
    figure_ : Matplotlib figure

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_bilevel import BilevelLpRegressor
    >>> model = BilevelLpRegressor(max_features=3).fit(*load_diabetes(return_X_y=True))
    >>> display = RegularizationPathDisplay.from_estimator(model)
    >>> int(display.path["n_nonzero"][display.chosen])
    3
    """

    def __init__(self, *, path: dict[str, Array], chosen: int, names: list[str]) -> None:
        self.path, self.chosen, self.names = path, chosen, names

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
        path = path_of(estimator, X, y, fit_params)
        chosen = int(np.abs(path["validation_loss"] - estimator.validation_loss_).argmin())
        is_same = (path["lambda"] == estimator.lambda_).all(axis=1)
        chosen = int(is_same.argmax()) if is_same.sum() == 1 else chosen
        return cls(path=path, chosen=chosen, names=coefficient_names(estimator)).plot(ax)

    def plot(self, ax: Any = None) -> "RegularizationPathDisplay":
        """Draw on a pair of axes, in the place of one, or on a new figure."""
        upper, lower = self.axes_ = _two_axes(ax)
        weights = self.path["lambda"][:, 0].copy()
        losses = self.path["validation_loss"]
        # Subsets each have weights of their own, and stand side by side in the order of size.
        is_by_size = (np.diff(weights[:-1]) >= 0).any() or (np.diff(weights) > 0).any()
        if is_by_size:
            weights = 0.5 ** np.arange(len(weights))
        # The best model often has λ1 at its floor, many decades further on.
        is_far = len(weights) > 1 and weights[-1] < weights[-2] / _FAR
        weights[-1] = weights[-2] / _FAR**0.5 if is_far else weights[-1]
        errors, best = self.path["standard_error"], losses.argmin()
        upper.errorbar(weights, losses, errors, fmt=".-", ecolor="0.75", label="± standard error")
        upper.axhline(losses[best] + errors[best], color="0.4", linewidth=0.7, linestyle=":")
        label = f"best, at λ1 = {self.path['lambda'][best, 0]:.1g}" if is_far else "best"
        upper.plot(weights[best], losses[best], "s", color="C2", markersize=8, label=label)
        upper.plot(
            weights[self.chosen],
            losses[self.chosen],
            "*",
            color="C3",
            markersize=13,
            label="chosen",
        )
        upper.set(
            xscale="log", ylabel="validation loss", xlim=(weights[0] * 1.2, weights[-1] / 1.2)
        )
        upper.tick_params(labelbottom=False)
        upper.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        spots = np.geomspace(weights[0], weights[-1], _MAX_COUNTS)
        shown = np.unique(np.abs(np.log(weights / spots[:, None])).argmin(axis=1))
        counts = upper.secondary_xaxis("top")
        counts.set_xticks(weights[shown], self.path["n_nonzero"][shown])
        counts.set_xticks([], minor=True)
        counts.set_xlabel("features")

        coefs = self.path["coef"].reshape(len(weights), -1)
        row = self.chosen if coefs[self.chosen].any() else -1
        draw_legend(lower, draw_coefficients(lower, weights, coefs, self.names, row))
        lower.set(xscale="log", xlim=upper.get_xlim(), xlabel="λ1")
        if is_by_size:
            for axes in self.axes_:
                axes.set_xticks([], minor=True)
                axes.set_xticks(weights[shown], self.path["n_nonzero"][shown])
            lower.set_xlabel("features")
        for axes in self.axes_:
            axes.axvline(weights[self.chosen], color="C3", linewidth=0.7, linestyle="--")
        self.ax_, self.figure_ = upper, upper.figure
        return self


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
