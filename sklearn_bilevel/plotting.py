"""Pictures of a fit, as scikit-learn display classes. They need Matplotlib."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._estimators.inspection import Inspection, check_estimator_type, path_of
from ._typing import Array

__all__ = [
    "CoefficientPathDisplay",
    "ConvergenceDisplay",
    "RegularizationPathDisplay",
    "ValidationSurfaceDisplay",
]

_MAX_LINES = 200
_MAX_NAMED = 8
# A logarithmic axis shows this many decades below the weight's natural size.
_DECADES = 5
# A last weight this many times below the one before it is drawn closer.
_FAR = 10.0
_MAX_COUNTS = 12


def _axes(ax: Any) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("The displays need Matplotlib: install the 'plot' extra.") from error
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _mark_steps(ax: Any, mu: Array) -> Any:
    span = ax.axvspan(np.argmin(mu > 0) - 0.5, len(mu) - 0.5, color="0.92", zorder=0, label="μ = 0")
    ax.set(xlabel="accepted step", xlim=(-0.5, len(mu) - 0.5))
    ax.xaxis.get_major_locator().set_params(integer=True)
    return span


def _coefficient_names(estimator: Any) -> list[str]:
    numbered = [f"x{j}" for j in range(estimator.n_features_in_)]
    names = list(getattr(estimator, "feature_names_in_", numbered))
    if estimator.coef_.size > len(names):
        return [f"{name}, class {label}" for label in estimator.classes_ for name in names]
    return names


def _draw_coefficients(
    ax: Any, x: Array, coefs: Array, names: list[str], row: int
) -> list[tuple[Any, str]]:
    """Draw a line per coefficient, and return the largest in ``row`` with their names."""
    named = [j for j in np.argsort(-np.abs(coefs[row]))[:_MAX_NAMED] if coefs[row, j]]
    others = np.setdiff1d(np.argsort(-np.abs(coefs).max(axis=0))[:_MAX_LINES], named)
    ax.plot(x, coefs[:, others], color="0.7", linewidth=0.7)
    ax.set_ylabel("coefficient")
    return [(ax.plot(x, coefs[:, j], marker=".", label=names[j])[0], str(names[j])) for j in named]


def _legend(ax: Any, entries: list[tuple[Any, str]]) -> None:
    """Show the users' text as it is: Matplotlib drops "_age", and typesets what is between "$"s."""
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
            text.set(text=label, parse_math=False, usetex=False)


class RegularizationPathDisplay:
    """The validation loss and the coefficients, from the empty model to the best.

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
        gaps = np.abs(path["validation_loss"] - estimator.validation_loss_)
        is_same = (path["lambda"] == estimator.lambda_).all(axis=1)
        chosen = int(is_same.argmax() if is_same.any() else gaps.argmin())
        return cls(path=path, chosen=chosen, names=_coefficient_names(estimator)).plot(ax)

    def plot(self, ax: Any = None) -> "RegularizationPathDisplay":
        """Draw on a pair of axes, in the place of one, or on a new figure."""
        upper, lower = self.axes_ = _two_axes(ax)
        weights, losses = self.path["lambda"][:, 0].copy(), self.path["validation_loss"]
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
        _legend(lower, _draw_coefficients(lower, weights, coefs, self.names, row))
        lower.set(xscale="log", xlim=upper.get_xlim(), xlabel="λ1")
        for own in self.axes_:
            own.axvline(weights[self.chosen], color="C3", linewidth=0.7, linestyle="--")
        self.ax_, self.figure_ = upper, upper.figure
        return self


def _two_axes(ax: Any) -> Array:
    if np.ndim(ax):
        if np.size(ax) != 2:
            raise ValueError(f"ax must be one Matplotlib axes or two; got {np.size(ax)}.")
        return np.ravel(ax)
    # The caller's axes become the upper half.
    upper = _axes(ax)
    if (place := upper.get_subplotspec()) is None:
        raise ValueError("ax must be a subplot, or a pair of axes.")
    grid = place.subgridspec(2, 1)
    upper.set_subplotspec(grid[0])
    return np.array([upper, upper.figure.add_subplot(grid[1])])


class CoefficientPathDisplay:
    """The coefficients along the continuation, averaged over the splits.

    Parameters
    ----------
    mu : ndarray of shape (n_steps,)
        The smoothing at each step.
    coefs : ndarray of shape (n_steps, n_coefficients)
        The 200 that grow largest are drawn.
    names : list of str
        One per coefficient.

    Attributes
    ----------
    ax_, figure_ : Matplotlib axes and figure
    """

    def __init__(self, *, mu: Array, coefs: Array, names: list[str]) -> None:
        self.mu, self.coefs, self.names = mu, coefs, names

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: ArrayLike, y: ArrayLike, *, ax: Any = None, **fit_params: Any
    ) -> "CoefficientPathDisplay":
        """Draw a fitted estimator's path, given the arguments that its ``fit`` got."""
        coefs = Inspection(estimator, X, y, fit_params).coefficient_path()
        names = _coefficient_names(estimator)
        return cls(mu=estimator.history_["mu"], coefs=coefs, names=names).plot(ax)

    def plot(self, ax: Any = None) -> "CoefficientPathDisplay":
        """Draw on ``ax``, or on a new figure."""
        ax = _axes(ax)
        named = _draw_coefficients(ax, np.arange(len(self.mu)), self.coefs, self.names, -1)
        _legend(ax, [*named, (_mark_steps(ax, self.mu), "μ = 0")])
        self.ax_, self.figure_ = ax, ax.figure
        return self


class ConvergenceDisplay:
    """The validation loss and μ at each accepted step.

    Parameters
    ----------
    history : dict of ndarray
        An estimator's ``history_``, or a result's ``history``.
    residual : float
        The certificate, which goes in the title.

    Attributes
    ----------
    ax_, figure_ : Matplotlib axes and figure
    """

    def __init__(self, *, history: dict[str, Array], residual: float) -> None:
        self.history, self.residual = history, residual

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> "ConvergenceDisplay":
        """Draw a fitted estimator's history."""
        check_estimator_type(estimator)
        return cls(history=estimator.history_, residual=estimator.bkkt_residual_).plot(ax)

    def plot(self, ax: Any = None) -> "ConvergenceDisplay":
        """Draw on ``ax``, or on a new figure."""
        ax, mu, loss = _axes(ax), self.history["mu"], self.history["validation_loss"]
        ax.plot(loss, marker="o", label="validation loss")
        ax.set(ylabel="validation loss", title=f"BKKT residual {self.residual:.1e}")
        if 0 < 10 * loss.min() < loss.max():
            ax.set_yscale("log")
        _mark_steps(ax, mu)
        handles = ax.get_legend_handles_labels()[0]
        if mu.any():
            twin = ax.twinx()
            handles += twin.semilogy(mu[mu > 0], "--", drawstyle="steps-mid", c="C1", label="μ")
            twin.set_ylabel("μ")
        ax.legend(handles=handles, loc="upper right")
        self.ax_, self.figure_ = ax, ax.figure
        return self


class ValidationSurfaceDisplay:
    """The validation loss over (λ1, λ2), with the solver's route and a grid's points.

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
    ax_, figure_ : Matplotlib axes and figure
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
        check_estimator_type(estimator)
        if len(estimator.lambda_) != 2:
            raise ValueError(f"The surface needs 2 weights; this fit has {len(estimator.lambda_)}.")
        inspection, route = Inspection(estimator, X, y, fit_params), estimator.history_["lambda"]
        unit, final = (
            np.append(inspection.problem.unit[0], inspection.problem.heading),
            estimator.lambda_,
        )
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
        ax, axes = _axes(ax), (self.sparse_weights, self.ridge_weights)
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
        weights = grid.alphas_ * ratios, grid.alphas_ * (1 - ratios) / 2
        return np.stack(weights, axis=-1).reshape(-1, 2)
    if np.ndim(grid) != 2 or np.shape(grid)[1] != 2:
        raise ValueError("grid must be a fitted ElasticNetCV or LassoCV, or rows of (λ1, λ2).")
    return np.asarray(grid, dtype=float)
