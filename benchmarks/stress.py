"""Fit seeded random problems, and check each against independent recomputations.

Run from the repository's root: python -m benchmarks.stress convex
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpCox
from tests.additive.tables import additive_problem
from tests.audit import recomputed_residual
from tests.random_problems import (
    LOSSES,
    bounded_problem,
    curved_problem,
    grouped_problem,
    hard_problem,
    least_boxed_loss,
    many_rows_problem,
    random_problem,
    refit_shortfall,
    scaled_problem,
    stratified_problem,
    survival_problem,
)
from tests.realistic_problems import realistic_problem

# What each table draws, and by what share a narrower box may beat a fit.
TABLES = {
    "convex": (partial(random_problem, p=1.0), 0.001),
    "half": (partial(random_problem, p=0.5), 0.05),
    "losses": (partial(random_problem, losses=LOSSES, positive=0.25), None),
    "hard": (hard_problem, 0.01),
    "psi": (partial(random_problem, psis=["log", "fraction", "inverse"]), None),
    "groups": (grouped_problem, None),
    "bounds": (bounded_problem, None),
    "survival": (survival_problem, None),
    "strata": (stratified_problem, None),
    "scales": (scaled_problem, None),
    "curves": (curved_problem, None),
    "rows": (many_rows_problem, None),
    "realistic": (realistic_problem, None),
    "additive": (additive_problem, None),
}
N_BOXES = 6
# The recomputation rounds too, and takes the weights' lower bound to be exactly zero.
AUDIT_TOLERANCE = 1e-4


def check(seed: int, draw: Callable, margin: float | None) -> dict[str, bool]:
    """Return, for each property that applies to this problem, whether it holds."""
    model, (X, y, weights), kind = draw(seed)
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y, weights)
    expected = [UserWarning][: len(caught)] if model.converged_ else [ConvergenceWarning]
    numbers = model.predict_terms(X) if kind == "additive" else model.coef_
    holds = {
        "finite": np.isfinite(numbers).all() and np.isfinite(model.validation_loss_),
        "ends within 10 seconds": time.process_time() - start < 10,
        "certified": model.converged_,
        "warns at most once, and always if uncertified": [w.category for w in caught] == expected,
    }
    if kind == "additive":
        return holds
    has_deviance = not isinstance(model, BilevelLpCox) and not getattr(model, "loss_scale_", None)
    if model.converged_ and model.rule == "min" and has_deviance:
        holds["coef_ keeps the splits' gain"] = refit_shortfall(model, X, y, weights) <= 0.1
    is_auditable = getattr(model, "loss", None) == "squared_error" and model.psi == "identity"
    if model.converged_ and kind == "plain" and is_auditable and not model.positive:
        point = model.split_coefs_, model.lambda_, model.p
        shape = {"groups": model.feature_groups, "bounds": model.coef_bounds}
        residual = recomputed_residual(X, y, model.cv, *point, weights, **shape)
        holds["certificate recomputed"] = residual <= AUDIT_TOLERANCE
    if margin is None:
        return holds
    least = least_boxed_loss(model, (X, y, weights), N_BOXES, seed, draw is hard_problem)
    is_best = least >= (1 - margin) * model.validation_loss_
    holds["certified, and no narrower box is better"] = model.converged_ and is_best
    if model.optimality_ == "global":
        order = np.random.default_rng(seed).permutation(X.shape[1])
        other = clone(model).fit(X[:, order], y, weights)
        is_same = np.isclose(other.validation_loss_, model.validation_loss_, rtol=1e-6, atol=0)
        holds["a global loss holds in any order of the columns"] = is_same
    return holds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("table", choices=TABLES)
    args = parser.parse_args()
    passed, tried = Counter(), Counter()
    for seed in range(args.first, args.first + args.count):
        for name, holds in check(seed, *TABLES[args.table]).items():
            tried[name] += 1
            passed[name] += bool(holds)
            if not holds:
                print(f"seed {seed} fails: {name}", flush=True)
    for name, count in tried.items():
        print(f"{name}: {passed[name]} of {count}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
