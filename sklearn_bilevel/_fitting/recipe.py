"""The recipe for a training problem: all that is needed beside the rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._design.base import Design
from .._design.knots import KnotDesign
from .._design.views import Outputs
from .._loss.base import BaseFamily, Loss
from .._loss.likelihood import Encode, Likelihood
from .._loss.row_sum import OutputSum
from .._lower.training import Training
from .._methods import shares_hessian
from .._penalty.base import SparsePenalty
from .._penalty.groups import on_groups
from .._splits.linear import LinearSplits
from .._splits.preconditioned import PreconditionedSplits
from .._splits.ridged import Ridge
from .._splits.shared import SharedSplits
from .._threads import Mapper
from .._typing import Array
from .coef_options import CoefOptions


@dataclass(frozen=True)
class Recipe:
    family: BaseFamily
    encode: Encode
    penalty: Callable[[Array, Array | None], SparsePenalty]
    fit_intercept: bool
    # Whether a feature's coefficients in all outputs are one group.
    shares_features: bool
    coefficients: CoefOptions
    # With λ1.
    n_weights: int
    map_splits: Mapper
    count_pass: Callable[[], None]

    def likelihood(self, y: Array, offsets: Array | None, shares: Array) -> Likelihood:
        return Likelihood.of(self.family, self.encode, y, offsets, shares, self.fit_intercept)

    def training(self, design: Design, loss: Loss, scales: Array) -> Training:
        """Return the training problem. ``scales`` has a row per split, for one output."""
        ridge, penalty = self.penalties(loss, scales)
        rest = ridge, self.n_weights, self.map_splits
        if isinstance(loss, OutputSum) and shares_hessian(design, loss.n_outputs):
            return Training(SharedSplits(Outputs(design, loss.n_outputs), loss, *rest), penalty)
        outputs = design if loss.n_outputs == 1 else Outputs(design, loss.n_outputs)
        if isinstance(design, KnotDesign):
            dummies = np.tile(design.many_dummies, (len(scales), loss.n_outputs))
            return Training(PreconditionedSplits(outputs, loss, *rest, dummies), penalty)
        return Training(LinearSplits(outputs, loss, *rest), penalty)

    def penalties(self, loss: Loss, scales: Array) -> tuple[Ridge, SparsePenalty]:
        n_splits, width = scales.shape
        options = self.coefficients.penalties

        def spread(values: Array, for_intercept: float = 0) -> Array:
            padded = np.full(width, for_intercept, values.dtype)
            padded[: len(values)] = values
            return np.tile(padded, (n_splits, loss.n_outputs))

        factors = spread(np.nan_to_num(options.costs, posinf=1.0))
        limits = np.array([spread(options.limits[0], np.inf), spread(options.limits[1], -np.inf)])
        limits /= np.tile(np.where(scales, scales, 1.0), loss.n_outputs)
        outputs = np.arange(factors.shape[1], dtype=np.intp) // width
        held = np.zeros(factors.shape, dtype=bool)
        if loss.gauge is not None:
            # Raising all outputs together meets a limit at zero, if no penalty minds that.
            is_loose = (factors == 0) & np.isinf(limits[0]) & np.isin(limits[1], (0, -np.inf))
            limits[1, is_loose] = -np.inf
            held = is_loose & (outputs == loss.gauge[:, None])
        groups = spread(self.coefficients.groups)[0]
        if not self.shares_features:
            groups += outputs * (groups.max() + 1)
        penalty = on_groups(self.penalty, factors, limits, groups)
        ridge_factors = (
            np.nan_to_num(options.ridge_factors, posinf=1.0) / self.coefficients.n_copies
        )
        return Ridge(spread(ridge_factors), spread(options.ridge_weights), held), penalty
