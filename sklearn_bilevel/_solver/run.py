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
    observer: Callable[[Row], None] | None = None


@dataclass
class Run:
    """``start`` holds the weights of the convex problem whose solution the run starts from."""

    settings: Settings
    start: Array
    rows: list[Row] = field(default_factory=list)
    n_steps: int = 0

    @property
    def exhausted(self) -> bool:
        return self.n_steps >= self.settings.max_iter

    def record(self, point: Iterate) -> Iterate:
        self.rows.append(Row(point.mu, point.lam, point.loss, point.n_nonzero))
        if self.settings.observer is not None:
            self.settings.observer(self.rows[-1])
        return point

    def history(self) -> dict[str, Array]:
        names = ("mu", "lambda", "validation_loss", "n_nonzero")
        columns = zip(*self.rows, strict=True)
        return {name: np.array(column) for name, column in zip(names, columns, strict=True)}
