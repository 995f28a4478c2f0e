"""A run records its steps from one start. All runs of a fit share their settings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .certificate import Certificate, certify
from .iterate import Iterate


class Kind(Enum):
    """The way in which a point was reached."""

    # By a change of μ, or as the start.
    MU = "mu"
    # By the whole step of the exact model.
    NEWTON = "newton"
    # By a step that the trust region cut short, or that of a modified model.
    SAFEGUARD = "safeguard"


class Record(NamedTuple):
    mu: float
    lam: Array
    loss: float
    n_nonzero: float
    residual: float
    kind: str
    sbkkt_residual: float = np.nan


@dataclass(frozen=True)
class Settings:
    tol: float
    max_iter: int
    scans: bool = True
    # None means automatic.
    mu_init: float | None = None
    lambda_init: Array | None = None
    mu_decay: float | None = None
    # Weights and solutions near the convex optimum. If they are known, they are the only start.
    near: tuple[Array, Array] | None = None
    # Called with μ, the loss, the residual if known, and at last with True as well.
    report: Callable[..., None] = lambda *progress: None
    count_pass: Callable[[], None] = lambda: None

    def report_scan(self, loss: float) -> None:
        self.report(0.0, loss, None)

    def report_end(self, loss: float, residual: float) -> None:
        self.report(0.0, loss, residual, True)


@dataclass
class Run:
    """The record of one run, which began at the convex solution for the weights ``convex_lam``."""

    settings: Settings
    convex_lam: Array
    records: list[Record] = field(default_factory=list)
    n_steps: int = 0
    # Of the trust region, which passes from one μ to the next; 0 before the first.
    radius: float = 0.0

    @property
    def exhausted(self) -> bool:
        return self.n_steps >= self.settings.max_iter

    def record(self, point: Iterate, kind: Kind) -> Certificate:
        certificate = certify(point)
        residual = certificate.residual
        self.records.append(
            Record(point.mu, point.lam, point.loss, point.n_groups, residual, kind.value)
        )
        self.settings.report(point.mu, point.loss, residual)
        return certificate

    def end_level(self, sbkkt_residual: float) -> None:
        self.records[-1] = self.records[-1]._replace(sbkkt_residual=sbkkt_residual)

    def history(self) -> dict[str, Array]:
        names = ("mu", "lambda", "validation_loss", *Record._fields[3:])
        columns = zip(*self.records, strict=True)
        return {name: np.array(column) for name, column in zip(names, columns, strict=True)}
