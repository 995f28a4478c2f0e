"""The displays of the steps that the tuning took."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._estimators.inspection import Inspection, opened
from .._typing import Array
from .drawing import (
    axes_or_new,
    coefficient_names,
    coefficient_scales,
    draw_coefficients,
    draw_legend,
)


def _mark_steps(ax: Any, mu: Array) -> Any:
    span = ax.axvspan(np.argmin(mu > 0) - 0.5, len(mu) - 0.5, color="0.92", zorder=0, label="μ = 0")
    ax.set(xlabel="accepted step", xlim=(-0.5, len(mu) - 0.5))
    ax.xaxis.get_major_locator().set_params(integer=True)
    return span


class CoefficientPathDisplay:
    """Draw the coefficients at each step of the tuning, averaged over the splits.

    Parameters
    ----------
    mu : ndarray of shape (n_steps,)
        The smoothing at each step.
    coefs : ndarray of shape (n_steps, n_coefficients)
        The 200 that grow largest are drawn.
    names : list of str
        One per coefficient.
    scales : ndarray of shape (n_coefficients,), optional
        Each coefficient is drawn times this. With ``standardize``, it is its column's spread.

    Attributes
    ----------
    ax_ : Matplotlib axes
    figure_ : Matplotlib figure

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_bilevel import BilevelLpRegressor
    >>> from sklearn_bilevel.plotting import CoefficientPathDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BilevelLpRegressor().fit(X, y)
    >>> CoefficientPathDisplay.from_estimator(model, X, y).coefs.shape[1]
    10
    """

    def __init__(
        self, *, mu: Array, coefs: Array, names: list[str], scales: Array | None = None
    ) -> None:
        self.mu, self.coefs, self.names, self.scales = mu, coefs, names, scales

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: ArrayLike, y: ArrayLike, *, ax: Any = None, **fit_params: Any
    ) -> "CoefficientPathDisplay":
        """Draw a fitted estimator's path, given the arguments that its ``fit`` got."""
        inspection = Inspection(estimator, X, y, fit_params)
        coefs = inspection.coefficient_path()
        scales = coefficient_scales(estimator, inspection.variances)
        names = coefficient_names(estimator)
        return cls(mu=estimator.history_["mu"], coefs=coefs, names=names, scales=scales).plot(ax)

    def plot(self, ax: Any = None) -> "CoefficientPathDisplay":
        """Draw on ``ax``, or on a new figure."""
        ax = axes_or_new(ax)
        named = draw_coefficients(
            ax, np.arange(len(self.mu), dtype=np.intp), self.coefs, self.names, -1, self.scales
        )
        draw_legend(ax, [*named, (_mark_steps(ax, self.mu), "μ = 0")])
        self.ax_, self.figure_ = ax, ax.figure
        return self


class ConvergenceDisplay:
    """Draw the validation loss, μ and the residuals at each accepted step.

    A filled dot marks the residual after a Newton step, and a hollow one after a step that had to
    be shortened or changed.

    Parameters
    ----------
    history : dict of ndarray
        An estimator's ``history_``, or a result's ``history``.
    residual : float
        The certificate, which goes in the title.

    Attributes
    ----------
    ax_ : Matplotlib axes
        It has the loss. μ and the residuals are on a second, logarithmic axis.
    figure_ : Matplotlib figure

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_bilevel import BilevelLpRegressor
    >>> from sklearn_bilevel.plotting import ConvergenceDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BilevelLpRegressor().fit(X, y)
    >>> ConvergenceDisplay.from_estimator(model).residual < model.tol
    True
    """

    def __init__(self, *, history: dict[str, Array], residual: float) -> None:
        self.history = history
        self.residual = residual

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> "ConvergenceDisplay":
        """Draw a fitted estimator's history."""
        opened(estimator)
        return cls(history=estimator.history_, residual=estimator.bkkt_residual_).plot(ax)

    def plot(self, ax: Any = None) -> "ConvergenceDisplay":
        """Draw on ``ax``, or on a new figure."""
        ax = axes_or_new(ax)
        mu = self.history["mu"]
        loss = self.history["validation_loss"]
        ax.plot(loss, marker="o", markersize=3, label="validation loss")
        ax.set(ylabel="validation loss", title=f"BKKT residual {self.residual:.1e}")
        if 0 < 10 * loss.min() < loss.max():
            ax.set_yscale("log")
        _mark_steps(ax, mu)
        twin = ax.twinx()
        twin.set(yscale="log", ylabel="μ and residuals")
        if mu.any():
            twin.plot(mu[mu > 0], "--", drawstyle="steps-mid", c="C1", label="μ")
        # An estimator that an earlier release has stored has no residuals.
        if "residual" in self.history:
            self._draw_residuals(twin)
        handles = [*ax.get_legend_handles_labels()[0], *twin.get_legend_handles_labels()[0]]
        # Below the axes it can cover no step.
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.5}
        twin.legend(handles=handles, ncols=3, fontsize="small", frameon=False, **below)
        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _draw_residuals(self, ax: Any) -> None:
        # A logarithmic axis has no place for an exact zero.
        residuals, sbkkt = (
            np.maximum(self.history[name], np.finfo(float).eps)
            for name in ("residual", "sbkkt_residual")
        )
        ax.plot(residuals, c="C2", linewidth=0.8, label="residual")
        for kind, face in (("newton", "C2"), ("safeguard", "white")):
            steps = np.flatnonzero(self.history["kind"] == kind)
            ax.plot(steps, residuals[steps], "o", c="C2", mfc=face, ms=4, label=f"{kind} step")
        ends = np.flatnonzero(np.isfinite(sbkkt))
        ax.plot(ends, sbkkt[ends], "s-", c="C3", ms=3, linewidth=0.8, label="SB-KKT residual")
