"""The convex training problem of stacked Gram matrices, which takes one call per stack."""

from collections.abc import Sequence

import numpy as np

from .. import _kernels
from .._problem.stack import Stack
from .._threads import Mapper
from .._typing import Array
from .solution import Solution


class StackRoute:
    """``spans`` has the splits of each stack."""

    def __init__(self, stacks: Sequence[Stack], spans: Sequence[slice], map_splits: Mapper) -> None:
        self._stacks, self._spans = stacks, spans
        self._map = map_splits if len(stacks) > 1 else map
        self._descents = [
            _kernels.descent.StackDescent(
                stack.train.gram.matrices,
                stack.train.pulls,
                stack.bounded.view(np.uint8),
                stack.spreads,
                *(
                    _kernels.quadratics.Squares(*own.rows)
                    for own in (stack.train, stack.validation)
                ),
            )
            for stack in stacks
        ]

    def solve(self, holds: Array, lam: Array, starts: Array, tolerance: float) -> Solution:
        coefs = np.array(starts)

        def descend(k: int) -> tuple[float, float, bool]:
            span, ridge = self._spans[k], self._stacks[k].ridge(lam)
            return self._descents[k].solve(coefs[span], holds[span], ridge, tolerance)

        fits, losses, solved = zip(*self._map(descend, range(len(self._stacks))), strict=True)
        return Solution(coefs, sum(fits) / len(coefs), sum(losses) / len(coefs), all(solved))
