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
    # Called with the share of the work that is done, μ, the loss and, if known, the residual.
    report: Callable[[float, float, float, float | None], None] = lambda *progress: None


@dataclass
class Run:
    """``start`` holds the weights of the convex problem whose solution the run starts from."""

    settings: Settings
    start: Array
    # For the progress bar: the share of the search that is done, and the latest residual.
    done: float
    residual: float | None = None
    rows: list[Row] = field(default_factory=list)
    n_steps: int = 0

    @property
    def exhausted(self) -> bool:
        return self.n_steps >= self.settings.max_iter

    def record(self, point: Iterate) -> Iterate:
        self.rows.append(Row(point.mu, point.lam, point.loss, point.n_nonzero))
        self.settings.report(self.done, point.mu, point.loss, self.residual)
        return point

    def history(self) -> dict[str, Array]:
        names = ("mu", "lambda", "validation_loss", "n_nonzero")
        columns = zip(*self.rows, strict=True)
        return {name: np.array(column) for name, column in zip(names, columns, strict=True)}
