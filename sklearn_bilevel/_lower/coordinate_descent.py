"""The compiled solver minimises a quadratic model plus a weighted sum of norms.

With m training rows, n coefficients and k of them nonzero, its methods take about these flops:

- coordinate descent on a Gram matrix: k n per sweep, after m n² for the matrix;
- coordinate descent on the columns: k m per sweep, and m n for each check of the zeros;
- Newton on the dual: m n + m³ / 3 per step, however many coefficients are nonzero.

Groups and limits away from zero take block coordinate descent, on the same models. Whatever the
kernels cannot take goes to the active-set solver.
"""

from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .._methods import MAX_BLOCK, DualPrice
from .._penalty.base import SparsePenalty
from .._splits.base import Splits
from .._splits.kernel_models import KernelModels
from .._typing import Array, Indices
from .objective import Objective


class Blocks(NamedTuple):
    """One output's coefficients in the order of their groups, and where each group starts."""

    members: Indices
    starts: Indices

    @classmethod
    def of(cls, penalty: SparsePenalty, width: int) -> "Blocks":
        labels = penalty.groups.labels[:width]
        members = labels.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(labels[members], prepend=-1, append=-1))
        return cls(members.astype(np.intc), starts.astype(np.intc))


class CoordinateDescent:
    """The compiled solver of the splits' quadratic models. A plain penalty needs no ``blocks``."""

    is_compiled = True

    def __init__(self, splits: Any, models: KernelModels, blocks: Blocks | None) -> None:
        self.is_exact = splits.is_quadratic
        self._splits = splits
        self._models = models
        self._blocks = blocks
        self._dual_price = DualPrice.of(splits.n_rows)

    def __repr__(self) -> str:
        return f"{'Block' if self._blocks else 'Coordinate'}Descent({type(self._models).__name__})"

    def step(
        self, objective: Objective, point: Any, splits: list[int], tolerance: float
    ) -> tuple[Array, list[int]]:
        self._models.expand(point, splits)
        coefs = point.coefs.copy()
        thresholds = objective.weight * objective.penalty.thresholds
        ridge = self._splits.ridge(objective.lam)
        # A loss that flattens out takes its rounding errors down with it.
        spreads = self._splits.spreads if self.is_exact else np.sqrt(2 * abs(point.loss_values))

        def minimise(job: list[int]) -> list[int]:
            task = job, coefs, thresholds, ridge, spreads, tolerance, self.is_exact
            if self._blocks is None:
                return _kernels.descent.minimise(self._models.quadratics, *task, self._dual_price)
            blocks = *self._blocks, objective.penalty.limits
            return _kernels.blocks.minimise(self._models.copies, *task, blocks)

        mapper = self._splits.map_splits
        jobs = [splits] if mapper is map else [[k] for k in splits]
        statuses = [status for results in mapper(minimise, jobs) for status in results]
        return self._splits.fix_gauge(coefs), statuses


def compiled_solver(splits: Splits, penalty: SparsePenalty) -> CoordinateDescent | None:
    """Return the compiled solver, or None if the kernels cannot take this problem."""
    models = splits.kernel_models() if _kernels.AVAILABLE else None
    if models is None:
        return None
    width = splits.shape[1] // len(models.copies[0])
    blocks = None if penalty.is_plain else Blocks.of(penalty, width)
    if blocks and np.diff(blocks.starts).max() > MAX_BLOCK:
        return None
    return CoordinateDescent(splits, models, blocks)
