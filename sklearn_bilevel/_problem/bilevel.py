"""The whole problem: splits that share their weights, and the box the weights live in."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._threads import Mapper
from .._typing import Array
from .sparsity import Sparsity
from .split import Split
from .stack import batched

# The automatic box, in each weight's unit. At the floor λ1 leaves only the last digits of a fit.
_FLOOR = 1e-12
# Other losses can flatten out without a minimum, so that λ1 alone bounds the coefficients.
_GENERAL_FLOOR = 1e-9
_CEILING = 1e8

T = TypeVar("T")


@dataclass(frozen=True)
class Problem:
    """``unit`` is each weight's natural size for this data; every constant is relative to it."""

    splits: Sequence[Split]
    # The same splits, in the units that are solved together.
    batches: Sequence[Split]
    sparsity: Sparsity
    low: Array
    high: Array
    unit: Array
    map_splits: Mapper = map

    @classmethod
    def build(cls, splits: Sequence[Split], sparsity: Sparsity, bounds: Array) -> "Problem":
        """Scale the weights by the data. ``bounds`` has a row per weight, NaN where automatic."""
        unit = _units(splits, sparsity)
        floor = np.zeros(len(unit))
        floor[0] = (_FLOOR if splits[0].is_quadratic else _GENERAL_FLOOR) * unit[0]
        low, high = bounds.T
        low = np.where(np.isnan(low), np.fmin(floor, high), low)
        # The theory needs λ1 > 0, so a lower end of 0 means the floor.
        low[0] = low[0] or min(floor[0], high[0] or np.inf)
        high = np.maximum(np.where(np.isfinite(high), high, _CEILING * unit), low)
        return cls(splits, batched(splits), sparsity, low, high, unit)

    def on_splits(self, splits: Sequence[Split]) -> "Problem":
        return replace(self, splits=splits, batches=batched(splits))

    def map(self, work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """Run on threads, if there are any and the splits are too large to be stacked."""
        return list((self.map_splits if len(self.batches) > 1 else map)(work, *arguments))

    def by_batch(self, coefs: Array) -> Array:
        """Turn one row per split into one row per batch."""
        return coefs.reshape(len(self.batches), -1)

    @cached_property
    def penalised(self) -> Array:
        """Whether each coefficient, with one row per split, has the sparse penalty."""
        return np.array([split.factors > 0 for split in self.splits])

    @property
    def origin(self) -> Array:
        return np.zeros((len(self.splits), len(self.splits[0].factors)))

    @cached_property
    def null_loss(self) -> float:
        """The validation loss with every coefficient at zero."""
        return sum(batch.validation_loss(batch.origin) for batch in self.batches) / len(self.splits)

    def typical_size(self, coefs: Array) -> float:
        """Return the size of the coefficients that carry the l1 norm; 0 for an empty model."""
        sizes = np.abs(coefs[self.penalised])
        return float(sizes @ sizes / sizes.sum()) if sizes.any() else 0.0

    def convex_relative(self) -> "Problem":
        """Return the problem with the l1 penalty, with λ1 and its bounds rescaled to match."""
        if self.sparsity.is_l1:
            return self
        sparsity = self.sparsity.as_l1()
        unit = _units(self.splits, sparsity)
        ratio = unit / self.unit
        return replace(
            self, sparsity=sparsity, low=self.low * ratio, high=self.high * ratio, unit=unit
        )


def _units(splits: Sequence[Split], sparsity: Sparsity) -> Array:
    """Return the λ1 that about empties the model, and ridge weights that halve a coefficient."""
    pull, size = 0.0, 1.0
    for split in splits:
        penalised = split.factors > 0
        gradient = np.abs(split.gradient_at_origin)
        pulls = np.divide(gradient, split.factors, out=np.zeros(len(gradient)), where=penalised)
        if pulls[j := pulls.argmax()] > pull:
            pull, size = pulls[j], gradient[j] / (abs(split.curvature_scale[j]) or gradient[j])
    slope = sparsity.derivatives(0.0, np.array([size]), np.ones(1))[0][0]
    unit = [(pull or 1.0) / min(slope, sparsity.threshold)]
    ratios = np.concatenate([_curvature_ratios(split) for split in splits])
    for column in ratios.T:
        unit.append(np.median(column[column > 0]) if (column > 0).any() else 1.0)
    return np.array(unit)


def _curvature_ratios(split: Split) -> Array:
    diagonals = split.regulariser_diagonals()
    scale = np.abs(split.curvature_scale)[:, None]
    return np.divide(scale, diagonals, out=np.zeros_like(diagonals), where=diagonals > 0)
