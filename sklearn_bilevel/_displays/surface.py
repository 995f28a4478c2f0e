"""The display of the validation loss over both weights."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._estimators.inspection import Inspection, opened
from .._typing import Array
from .._weights import SPARSE, weights
from .drawing import axes_or_new

# A logarithmic axis shows this many decades below the weight's natural size.
_DECADES = 5


class ValidationSurfaceDisplay:
    """Draw the validation loss over (λ1, λ2), with the solver's steps and a grid's points.

    Weights below an axis, such as λ2 = 0, are drawn on its edge. If the penalty is not convex,
    the surface is that of the local minimisers reached from the fitted coefficients.

    Parameters
    ----------
    sparse_weights, ridge_weights : ndarray
        The values of λ1 and of λ2, rising.
    losses : ndarray of shape (len(ridge_weights), len(sparse_weights))
        The surface.
    route : ndarray of shape (n_steps, 2)
        The weights that the solver visited.
    grid : ndarray of shape (n_points, 2), optional
        The weights that a grid search tries.

    Attributes
    ----------
    ax_ : Matplotlib axes
    figure_ : Matplotlib figure

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_bilevel import BilevelLpRegressor
    >>> from sklearn_bilevel.plotting import ValidationSurfaceDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BilevelLpRegressor().fit(X, y)
    >>> ValidationSurfaceDisplay.from_estimator(model, X, y, resolution=10).losses.shape
    (10, 10)
    """

    def __init__(
        self,
        *,
        sparse_weights: Array,
        ridge_weights: Array,
        losses: Array,
        route: Array,
        grid: Array | None = None,
    ) -> None:
        self.sparse_weights, self.ridge_weights = sparse_weights, ridge_weights
        self.losses, self.route, self.grid = losses, route, grid

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike,
        *,
        grid: Any = None,
        resolution: int = 30,
        ax: Any = None,
        **fit_params: Any,
    ) -> "ValidationSurfaceDisplay":
        """Draw a fitted estimator's surface, given the arguments that its ``fit`` got.

        ``grid`` is a fitted ``ElasticNetCV`` or ``LassoCV``, or rows of (λ1, λ2). ``resolution``
        is the number of values on each axis.
        """
        opened(estimator)
        if len(estimator.lambda_) != 2:
            raise ValueError(f"The surface needs 2 weights; this fit has {len(estimator.lambda_)}.")
        inspection = Inspection(estimator, X, y, fit_params)
        route = estimator.history_["lambda"]
        unit = weights(inspection.problem.unit[SPARSE], inspection.problem.proportions)
        final = estimator.lambda_
        low = unit / 10**_DECADES
        low = np.where(final > low / 10**_DECADES, np.minimum(low, final / 10), low)
        high = np.maximum(unit * [1, 100], np.minimum(3 * final, unit * 10**_DECADES))
        sparse, ridge = np.geomspace(low, high, resolution).T
        points = None if grid is None else _grid_points(grid)
        losses = inspection.losses(sparse, ridge)
        return cls(
            sparse_weights=sparse, ridge_weights=ridge, losses=losses, route=route, grid=points
        ).plot(ax)

    def plot(self, ax: Any = None) -> "ValidationSurfaceDisplay":
        """Draw on ``ax``, or on a new figure."""
        ax = axes_or_new(ax)
        axes = self.sparse_weights, self.ridge_weights
        low, high = np.array([[axis[0], axis[-1]] for axis in axes]).T
        # Levels crowd near the minimum, where the differences that matter are small.
        levels = np.unique(np.quantile(self.losses, np.linspace(0, 1, 13) ** 2))
        if len(levels) > 1:
            from matplotlib.colors import BoundaryNorm

            norm = BoundaryNorm(levels, 256)
            surface = ax.contourf(*axes, self.losses, levels=levels, norm=norm, cmap="Blues_r")
            ax.figure.colorbar(surface, ax=ax, label="validation loss", format="%.4g")
        if self.grid is not None:
            points = np.maximum(self.grid, low)
            ax.plot(
                *points.T, ".", color="0.15", markersize=2.5, label=f"grid, {len(points)} points"
            )
        route = np.clip(self.route, low, high)
        style = {"color": "C1", "markeredgecolor": "black", "clip_on": False, "zorder": 3}
        ax.plot(*route.T, "o-", markersize=4, label="bilevel route", **style)
        ax.plot(*route[-1], "*", markersize=16, label="solution", **style)
        ax.set(xscale="log", yscale="log", xlabel="λ1", ylabel="λ2")
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        ax.legend(loc="upper left")
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _grid_points(grid: Any) -> Array:
    if hasattr(grid, "alphas_"):
        ratios = np.reshape(getattr(grid, "l1_ratio", 1.0), (-1, 1))
        both = grid.alphas_ * ratios, grid.alphas_ * (1 - ratios) / 2
        return np.stack(both, axis=-1).reshape(-1, 2)
    if np.ndim(grid) != 2 or np.shape(grid)[1] != 2:
        raise ValueError("grid must be a fitted ElasticNetCV or LassoCV, or rows of (λ1, λ2).")
    return np.asarray(grid, dtype=float)
