"""Minimise a quadratic plus a sum of norms by Newton's method on those norms.

A norm ‖w_g‖ is the least value of (‖w_g‖² / η_g + η_g) / 2. For given η the problem is a ridge
regression, and its value V is convex in η ≥ 0 (Bach and others 2012; Poon and Peyré 2021). Groups
that overlap in what they explain do not slow this down, as they do block coordinate descent.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from .._kernels.status import Status
from .._linalg.approximation import Approximation, lower_factor
from .._linalg.preconditioned import reciprocal
from .._linalg.solvers import INEXACT, conjugate_gradients
from .._linalg.symmetric import SEMIDEFINITE, Symmetric
from .._splits.base import Point
from .._typing import Array, Indices
from .objective import Objective

# Each step solves a dense problem in the kept groups, which pays up to this many.
MAX_GROUPS = 400
_MAX_STEPS = 25
# Once each group's forces balance to this share, Newton's method on the coefficients is quicker.
_NEAR = 0.3
# So many groups may always enter at once, and otherwise as many as there are.
_MIN_ENTRANTS = 10


class GroupNorms:
    """The solver that finds which groups are kept, and about how large they are.

    Once a split is near its solution, this reports a stall, and so leaves it to the next solver.
    """

    is_exact = False
    is_compiled = False

    def __repr__(self) -> str:
        return "GroupNorms"

    def step(
        self, objective: Objective, point: Point, splits: list[int], tolerance: float
    ) -> tuple[Array, list[int]]:
        penalty, lam = objective.penalty, objective.lam
        labels = penalty.groups.labels
        hessian, gradient = point.hessian(lam), point.gradient(lam)
        costs = np.zeros((len(gradient), labels.max() + 1))
        costs[:, labels] = objective.weight * penalty.thresholds[0]
        costs *= np.sqrt(np.bincount(labels))
        coefs = point.coefs.copy()

        def improve(k: int) -> int:
            model = NormModel(hessian.of_split(k), hessian.ridge[k], labels, costs[k])
            found = model.minimiser(coefs[k], gradient[k])
            if found is None:
                return Status.STALLED
            coefs[k] = found
            return Status.IMPROVED

        statuses = list(hessian.map_splits(improve, splits))
        return coefs, statuses


class _Solution(NamedTuple):
    """The ridge regression at ``norms``, which are η, with its gradient and its value V."""

    norms: Array
    coefs: Array
    gradient: Array
    value: float
    # The coefficients that it has, and their factored matrix. A start has neither.
    on: Any = None
    approximation: Any = None


class NormModel(NamedTuple):
    """One split's quadratic, with the Hessian ``matrix + diag(ridge)``, plus Σ costs ‖w_g‖."""

    matrix: Symmetric
    ridge: Array
    labels: Indices
    costs: Array

    def _norms(self, vector: Array) -> Array:
        return np.sqrt(np.bincount(self.labels, vector * vector))

    def minimiser(self, coefs: Array, gradient: Array) -> Array | None:
        """Return a better point than ``coefs``, or None if that is near enough already."""
        norms = self._norms(coefs) * (self.costs > 0)
        if np.isinf(self.costs[norms > 0]).any():
            return None
        start = here = _Solution(norms, coefs, gradient, self.costs[norms > 0] @ norms[norms > 0])
        aim = None if self._is_near(here) else self._with_entrants(here, norms)
        for _ in range(_MAX_STEPS):
            is_affordable = aim is not None and np.count_nonzero(aim) <= MAX_GROUPS
            trial = self._solved(here, aim) if aim is not None and is_affordable else None
            if trial is None:
                break
            if trial.value <= here.value:
                here = trial
                aim = None if self._is_near(here) else self._newton_point(here)
            else:
                aim = (trial.norms + here.norms) / 2
        return None if here is start else here.coefs

    def _is_near(self, here: _Solution) -> bool:
        sizes = self._norms(here.coefs)
        is_kept = (sizes > 0) & (self.costs > 0)
        slopes = np.divide(self.costs, sizes, out=np.zeros(len(sizes)), where=is_kept)[self.labels]
        unbalanced = self._norms(here.gradient + slopes * here.coefs)
        forces = self._norms((slopes + self.ridge) * here.coefs)
        limits = np.where(is_kept, _NEAR * forces, (1 + _NEAR) * self.costs)
        return bool((unbalanced <= limits)[self.costs > 0].all())

    def _with_entrants(self, here: _Solution, norms: Array) -> Array:
        """Give the groups that pull hardest from zero the norms that each would take alone."""
        slopes = self._norms(here.gradient)
        (entrants,) = np.nonzero((here.norms == 0) & (slopes > self.costs) & (self.costs > 0))
        count = max(_MIN_ENTRANTS, np.count_nonzero(norms))
        entrants = entrants[np.argsort(self.costs[entrants] / slopes[entrants])[:count]]
        everything = np.arange(len(self.labels), dtype=np.intp)
        diagonal = self.matrix.diagonal(everything) + self.ridge
        curvatures = np.bincount(self.labels, diagonal * here.gradient**2)[entrants]
        norms = norms.copy()
        norms[entrants] = (slopes - self.costs)[entrants] * slopes[entrants] ** 2 / curvatures
        return norms

    def _solved(self, here: _Solution, norms: Array) -> _Solution | None:
        """Return the ridge regression at some norms, solved roughly from ``here``."""
        is_kept = norms > 0
        weights = np.divide(self.costs, norms, out=np.zeros(len(norms)), where=is_kept)[self.labels]
        everything = np.arange(len(self.labels), dtype=np.intp)
        totals = self.matrix.diagonal(everything) + self.ridge
        is_on = (is_kept | (self.costs == 0))[self.labels] & (totals > 0)
        on = np.flatnonzero(is_on)
        diagonal = self.ridge[on] + weights[on]
        block = self.matrix.stiff_block(on, reciprocal(diagonal))
        approximation = Approximation.of(
            block, self.ridge[on] + SEMIDEFINITE * totals[on], weights[on]
        )
        if approximation is None:
            return None
        whole_product = self.matrix.product(everything, self.ridge)
        coefs, gradient = here.coefs * is_on, here.gradient
        if (coefs != here.coefs).any():
            gradient = gradient + whole_product(coefs - here.coefs)
        rhs = -(gradient + weights * coefs)[on]
        product = self.matrix.product(on, diagonal)
        coefs[on] += conjugate_gradients(
            product, totals[on] + weights[on], rhs, INEXACT, None, approximation.solve
        )[0]
        step = coefs - here.coefs
        gradient = here.gradient + whole_product(step)
        value = here.value + (here.gradient + gradient) @ step / 2
        value += self._penalty(coefs, norms) - self._penalty(here.coefs, here.norms)
        return _Solution(norms, coefs, gradient, value, on, approximation)

    def _penalty(self, coefs: Array, norms: Array) -> float:
        on = norms > 0
        return self.costs[on] @ (self._norms(coefs)[on] ** 2 / norms[on] + norms[on]) / 2

    def _newton_point(self, here: _Solution) -> Array | None:
        """Return the norms after a projected Newton step, with those of any entrants.

        The solution has ρ = ‖w_g‖ / η_g = 1 in each kept group. The step is for 1 / ρ, which is
        nearly linear in η, as in the secular equation of Moré and Sorensen (1983).
        """
        sizes = self._norms(here.coefs) * (here.norms > 0)
        kept = np.flatnonzero(sizes)
        norms = np.zeros(len(sizes))
        if not len(kept):
            return self._with_entrants(here, norms)
        on, approximation = here.on, here.approximation
        directions = here.coefs / np.where(sizes > 0, sizes, np.inf)[self.labels]
        hessian = approximation.along(self.labels[on], directions[on], len(sizes)).hessian
        hessian = hessian[np.ix_(kept, kept)]
        # Collinear groups make it singular.
        lower = lower_factor(hessian, SEMIDEFINITE * hessian.diagonal())
        if lower is None:
            return None
        lower = np.tril(lower)
        ratios = sizes[kept] / here.norms[kept]
        pulls = self.costs[kept] * ratios * (ratios - 1)
        target = lower.T @ sizes[kept] + solve_triangular(lower, pulls, lower=True)
        try:
            norms[kept] = nnls(lower.T, target)[0] / ratios
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        return self._with_entrants(here, norms)
