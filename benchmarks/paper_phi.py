"""Compare the six φ where the paper does: at its stopping rule, before any finish at μ = 0.

All φ get the same μ, from 10 by factors of 0.8, and λ1 has the paper's floor of 1e-6. From μ = 0.1
on, a run succeeds once each SB-KKT equation has a norm below 1e-2, with coefficients up to 1e-5
taken as zero. It fails at μ = 1e-8. As in the paper, the means are over the successes.
"""

import argparse
import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor, bkkt_residuals
from sklearn_bilevel._newton.continuation import smoothed_solutions
from sklearn_bilevel._newton.iterate import Iterate
from sklearn_bilevel._newton.route import Route
from sklearn_bilevel._newton.run import Run, Settings
from sklearn_bilevel.datasets import make_sparse_splits
from tests.problems import setup_of

from . import common
from .paper_tables import paper_loss

PHIS = ["triweight", "biweight", "epanechnikov", "gaussian", "logistic", "sqrt"]
EPSILON = 1e-6
ZERO = 1e-5


def squares(A: np.ndarray, b: np.ndarray) -> SimpleNamespace:
    gram = A.T @ A
    return SimpleNamespace(
        value=lambda w: paper_loss(A, b, w),
        gradient=lambda w: (A @ w - b) @ A,
        hessian=lambda w: gram,
    )


def meets_the_rule(point: Iterate, functions: tuple, m: int, p: float) -> bool:
    """The paper's losses are sums, so its λ is m times ours, and its ζ and η are half of ours."""
    w = point.coefs[0]
    # The threshold decides the index set alone, so every function is evaluated at w itself.
    validation, training, ridge = (
        SimpleNamespace(
            value=own.value, hessian=own.hessian, gradient=lambda _, own=own: own.gradient(w)
        )
        for own in functions
    )
    residuals = bkkt_residuals(
        validation,
        training,
        [ridge],
        w=w * (np.abs(w) > ZERO),
        lambda_=m * point.lam,
        zeta=point.piece.adjoint[0] / 2,
        eta=point.hypergradient / 2,
        p=p,
        epsilon=EPSILON,
        scaled=True,
    )
    del residuals["threshold"]
    return max(map(np.linalg.norm, residuals.values())) < 1e-2


def run(data: Bunch, p: float, phi: str) -> tuple[float, ...]:
    m, n = data.X.shape
    model = BilevelLpRegressor(p=p, phi=phi, fit_intercept=False)
    problem = setup_of(model, data.X, data.y, X_val=data.X_val, y_val=data.y_val).problem
    problem = replace(problem, low=np.array([EPSILON / m, 0]))
    ridge = squares(np.sqrt(2) * np.eye(n), np.zeros(n))
    functions = squares(data.X_val, data.y_val), squares(data.X, data.y), ridge
    record = Run(Settings(tol=1e-6, max_iter=10_000), convex_lam=np.zeros(0))
    for point in smoothed_solutions(Route(problem, np.array([1 / m, 0])), record, 10.0, 0.8):
        is_success = point.mu <= 0.1 and meets_the_rule(point, functions, m, p)
        if is_success or 0.8 * point.mu <= 1e-8:
            break
    w = point.coefs[0]
    losses = paper_loss(data.X_val, data.y_val, w), paper_loss(data.X_test, data.y_test, w)
    n_levels = len({step.mu for step in record.records if step.mu <= 0.1})
    return is_success, *losses, 100 * np.mean(np.abs(w) <= ZERO), n_levels, record.n_steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=20)
    args = parser.parse_args()
    columns = "val", "test", "zeros, %", "values of μ", "steps", "successes, %", "val of all"
    common.print_header("m", "p", "φ", *columns)
    for m in (1000, 300):
        instances = [make_sparse_splits(m, 500, random_state=s) for s in range(args.instances)]
        for p, phi in itertools.product((1.0, 0.5), PHIS):
            runs = np.array([run(data, p, phi) for data in instances])
            successes = runs[runs[:, 0] > 0, 1:]
            means = successes.mean(axis=0) if len(successes) else [np.nan] * 5
            common.print_row(m, p, phi, *means, 100 * runs[:, 0].mean(), runs[:, 1].mean())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
