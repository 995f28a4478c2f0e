"""The record of one run from one start, and the settings that all runs share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .iterate import Iterate


class Row(NamedTuple):
    mu: float
    lam: Array
    loss: float
    n_nonzero: float


@dataclass(frozen=True)
class Settings:
    tol: float
    max_iter: int
    # Called with μ, the loss, the residual if known, and at last with True as well.
    report: Callable[..., None] = lambda *progress: None

    def report_scan(self, loss: float) -> None:
        self.report(0.0, loss, None)


@dataclass
class Run:
    """``anchor`` holds the weights of the convex problem whose solution the run comes from."""

    settings: Settings
    anchor: Array
    # For the progress bar.
    residual: float | None = None
    rows: list[Row] = field(default_factory=list)
    n_steps: int = 0

    @property
    def exhausted(self) -> bool:
        return self.n_steps >= self.settings.max_iter

    def record(self, point: Iterate) -> Iterate:
        self.rows.append(Row(point.mu, point.lam, point.loss, point.n_nonzero))
        self.settings.report(point.mu, point.loss, self.residual)
        return point

    def history(self) -> dict[str, Array]:
        names = ("mu", "lambda", "validation_loss", "n_nonzero")
        columns = zip(*self.rows, strict=True)
        return {name: np.array(column) for name, column in zip(names, columns, strict=True)}
