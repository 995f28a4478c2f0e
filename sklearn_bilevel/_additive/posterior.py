"""The covariance of an additive model's coefficients, from which its standard errors come.

Each kept group's penalty is replaced by the ridge that has the same solution. With H the Hessian
of the loss plus those ridges, the covariance is the dispersion times H⁻¹ (Wahba 1983; Marra and
Wood 2012). It is that of a posterior, which allows for the shrinkage but not for the selection.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._data.chunks import add_sums
from .._data.rows import Rows
from .._design.base import BLOCK_SIZE, Design
from .._design.knots import Functions, KnotDesign
from .._design.views import Outputs
from .._loss.families import Tweedie
from .._loss.likelihood import Likelihood
from .._loss.scaled import NegativeBinomial
from .._targets.numbers import Numbers
from .._terms.axis import Axis
from .._typing import Array, Indices
from .._weights import SPARSE
from .basis import knot_table
from .fitting import AdditiveFit

# At most so many coefficients share one dense factor. Any other counts as independent of all.
_MAX_SIDE = 1500
# A coefficient counts as independent too if the data hardly moves it: if its curvature in the loss
# is below this share of its penalty's.
_SOFT = 0.05
# This share of the diagonal lets collinear columns without a penalty be factored.
_SHIFT = 1e-11
_BLOCK_ROWS = 4 * BLOCK_SIZE // _MAX_SIDE


class Covariance(NamedTuple):
    """The matrix ``rootᵀ root + diag(diagonal)``, over outputs × coefficients and the intercept."""

    root: Array
    diagonal: Array
    # Whether the fit keeps each coefficient.
    is_kept: Array


@dataclass(frozen=True)
class _Information:
    """The sums over some rows that the final fit's covariance needs. It is sent to the workers."""

    axes: list[Axis]
    functions: Functions
    likelihood: Likelihood
    # Outputs × coefficients, with the intercept last.
    coefs: Array
    total_weight: float
    class_weights: Array | None

    def _at(self, rows: Rows) -> tuple[Design, Any, Any]:
        """Return the Hessian's root, the loss, and the loss with its expected Hessian."""
        table = knot_table(self.axes, self.functions, rows.X)
        n_outputs, width = self.coefs.shape
        design: Design = KnotDesign(table, np.zeros(width), np.ones(width), has_ones=True)
        predictor = design.dot(self.coefs).reshape(1, -1)
        shares = rows.weights[None] / self.total_weight
        totals = np.array([[self.total_weight], [0.0]])

        def expansion(y: Array) -> Any:
            loss = self.likelihood.loss(y, rows.offsets, shares, 0 * shares, totals)
            return loss.expand(predictor)[0]

        observed = expected = expansion(rows.y)
        if isinstance(self.likelihood.family, Tweedie | NegativeBinomial):
            # Their curvature is linear in y, so its mean is its value at the predicted y.
            expected = expansion(
                np.exp(predictor[0] + (0 if rows.offsets is None else rows.offsets))
            )
        design = design if n_outputs == 1 else Outputs(design, n_outputs)
        return expected.root(0, design), observed, expected

    def moments(self, rows: Rows) -> list[Array]:
        """Return H's diagonal, Pearson's statistic, and the rows' squared slopes and curvatures."""
        root, observed, expected = self._at(rows)
        shares = np.tile(rows.weights / self.total_weight, len(self.coefs))
        squares, curvatures = observed.gradient[0] ** 2, expected.diagonal[0]
        pearson = np.divide(squares, curvatures, out=0 * squares, where=curvatures > 0)
        squares = np.divide(squares, shares, out=0 * squares, where=shares > 0)
        if self.class_weights is not None:
            squares *= np.tile(self.class_weights[rows.y], len(self.coefs))
        diagonal = root.squared_norms(np.ones(root.shape[0]))
        return [diagonal, pearson.sum(), squares.sum(), curvatures.sum()]

    def blocks(self, dense: Indices, dummies: Indices, rows: Rows) -> list[Array]:
        """Return H's block of the ``dense`` coefficients, and that of those with the dummies."""
        root = self._at(rows)[0]
        if not len(dummies):
            return [root.gram(dense), np.zeros((len(dense), 0))]
        columns = root.columns(dense)
        return [columns @ columns.T, root.take(dummies).transposed_dot(columns)]


def covariance(fit: AdditiveFit, target: Any, rows: Rows, weight_unit: float) -> Covariance | None:
    """Return the final fit's covariance, or None if the rows leave nothing to judge its noise by.

    The ``rows`` hold the cells of X, and their weights have been divided by ``weight_unit``.
    """
    family, folds = fit.setup.recipe.family, fit.setup.folds
    coefs, intercepts = fit.setup.final.in_caller_units(fit.solution.coefs)
    n_rows, total_weight = folds.sums[:2].sum(axis=1)
    zeros = np.zeros((1, len(coefs)))
    is_reweighted = getattr(target, "given_weights", None) is not None
    information = _Information(
        fit.basis.axes,
        fit.basis.functions,
        Likelihood(family, target.encode, np.zeros(1, np.intp), zeros, zeros),
        np.column_stack([coefs, intercepts]),
        float(total_weight),
        target.class_weights if is_reweighted else None,
    )
    total = functools.partial(_total, replace(rows, patterns=None), family.is_row_sum)
    diagonal, pearson, squares, curvatures = total(information.moments)
    penalties = _ridges(fit).ravel()
    is_kept = np.isfinite(penalties) & (diagonal + penalties > 0)
    dense, dummies = _partition(fit, diagonal, penalties, is_kept)

    # The variances of the coefficients outside the dense factor, each on its own.
    alone = np.divide(1.0, diagonal + penalties, out=np.zeros(len(diagonal)), where=is_kept)
    alone[dense] = 0.0
    root = np.zeros((len(dense), len(alone)))
    if len(dense):
        # The dummies' own block is diagonal, so they are eliminated first.
        square, cross = total(functools.partial(information.blocks, dense, dummies))
        square += np.diag(penalties[dense] + _SHIFT * square.diagonal())
        lower = cholesky(square - cross * alone[dummies] @ cross.T, lower=True)
        root[:, dense] = solve_triangular(lower, np.eye(len(dense)), lower=True)
        root[:, dummies] = -root[:, dense] @ cross * alone[dummies]

    if isinstance(target, Numbers):
        variances = np.einsum("rj,rj->j", root, root) + alone
        n_free = n_rows - (1 - penalties[is_kept] * variances[is_kept]).sum()
        if n_free < 0.5:
            return None
        # A loss that is no likelihood has Huber's ratio in place of Pearson's statistic.
        is_likelihood = target.loss["name"] in ("power", "negative_binomial")
        scale = (pearson if is_likelihood else squares / curvatures) / n_free
    else:
        # A class weight adds no rows, and so no information.
        scale = squares / curvatures if is_reweighted else 1.0
        scale /= information.total_weight * weight_unit
    root = root.reshape(len(root), len(coefs), coefs.shape[1] + 1) * np.sqrt(scale)
    if len(coefs) > 1:
        # What all classes share changes no probability, and is no part of their effects.
        root -= root.mean(axis=1, keepdims=True)
    is_used: Any = is_kept.reshape(len(coefs), -1).any(axis=0)
    return Covariance(root, scale * alone.reshape(len(coefs), -1), is_used)


def _total(rows: Rows, is_row_sum: bool, sums_of: Callable[[Rows], list[Array]]) -> list[Array]:
    """Add some sums up over blocks of rows. A Cox model's risk sets span all of them."""
    if not is_row_sum:
        return sums_of(rows)
    return rows.reduce(functools.partial(_by_blocks, sums_of), add_sums, map)


def _by_blocks(sums_of: Callable[[Rows], list[Array]], rows: Rows) -> list[Array]:
    return functools.reduce(add_sums, map(sums_of, rows.blocks(_BLOCK_ROWS)))


def _ridges(fit: AdditiveFit) -> Array:
    """Return the curvature that stands for each coefficient's penalty; infinite if dropped."""
    final, lam, w = fit.setup.final, fit.solution.outcome.lam, fit.solution.coefs
    penalty = final.training.penalty
    sizes = penalty.groups.sizes(w)
    slopes = lam[SPARSE] * penalty.tangent(w).min(axis=0)
    ridges = np.divide(slopes, sizes, out=np.full(w.shape, np.inf), where=sizes > 0)
    ridges = np.where(penalty.is_free, 0.0, ridges) + final.training.splits.ridge(lam)
    squares, n_outputs = final.scales**2, final.intercepts.size
    ridges = ridges.reshape(n_outputs, -1)[:, : squares.shape[1]]
    ridges = np.divide(ridges, squares, out=np.full(ridges.shape, np.inf), where=squares > 0)
    of_intercept = 0.0 if fit.setup.recipe.family.is_row_sum else np.inf
    return np.column_stack([ridges, np.full(n_outputs, of_intercept)])


def _partition(
    fit: AdditiveFit, diagonal: Array, penalties: Array, is_kept: Array
) -> tuple[Indices, Indices]:
    """Return the coefficients for the dense factor, and the dummies of the largest category."""
    basis, n_outputs = fit.basis, fit.setup.final.intercepts.size
    labels = np.tile(np.append(basis.labels, -1), n_outputs)
    sizes = np.bincount(labels[is_kept] + 1, minlength=1)
    # Only a category can be so large. Several outputs or risk sets would tie its dummies together.
    is_apart = fit.setup.recipe.family.is_row_sum and n_outputs == 1 and sizes.max() > _MAX_SIDE / 4
    is_dummy = is_kept & (labels == sizes.argmax() - 1) & is_apart
    stiffness = np.divide(
        diagonal, penalties, out=np.full(len(labels), np.inf), where=penalties > 0
    )
    is_pair = labels >= len(basis.groups) - len(basis.pairs)
    (candidates,) = np.nonzero(is_kept & ~is_dummy & (stiffness > _SOFT))
    ranked = candidates[np.lexsort((-stiffness[candidates], is_pair[candidates]))]
    return np.sort(ranked[:_MAX_SIDE]), np.flatnonzero(is_dummy)
