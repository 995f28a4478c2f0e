"""The best validation loss so far on the paper's n = 250 problem: Optuna, a grid, and us."""

import argparse
import itertools
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import optuna
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet
from threadpoolctl import threadpool_limits

from sklearn_bilevel.datasets import make_sparse_splits

from . import common
from .paper_tables import fit, paper_loss

DATA = make_sparse_splits(500, 250, random_state=0)


class Trace:
    """A tight, warm-started elastic net that notes the time and the loss of each call."""

    def __init__(self) -> None:
        self.start, self.seconds, self.losses = time.perf_counter(), [], []
        self.model = ElasticNet(
            fit_intercept=False,
            precompute=DATA.X.T @ DATA.X,
            tol=1e-12,
            max_iter=50_000,
            warm_start=True,
        )

    def __call__(self, alpha: float, l1_ratio: float) -> float:
        self.model.set_params(alpha=alpha, l1_ratio=l1_ratio).fit(DATA.X, DATA.y)
        self.losses.append(paper_loss(DATA.X_val, DATA.y_val, self.model.coef_))
        self.seconds.append(time.perf_counter() - self.start)
        return self.losses[-1]


def bayesian(seconds: float) -> Trace:
    trace = Trace()

    def objective(trial: optuna.Trial) -> float:
        sparse, ridge = (trial.suggest_float(name, 1e-9, 1, log=True) for name in ("l1", "l2"))
        return np.log(trace(sparse + 2 * ridge, sparse / (sparse + 2 * ridge)))

    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0)).optimize(
        objective, timeout=seconds
    )
    return trace


def grid() -> Trace:
    trace = Trace()
    for l1_ratio, alpha in itertools.product(common.L1_RATIOS[::-1], np.logspace(0, -6, 30)):
        trace(alpha, l1_ratio)
    return trace


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="Optuna's budget")
    parser.add_argument("--figure", default="loss_against_time.png")
    args = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.filterwarnings("ignore", category=ConvergenceWarning, module="sklearn.linear_model")
    figure, ax = plt.subplots(layout="constrained")
    common.print_header("tuner", "best val", "reached after, s", "total, s")
    for name, trace in {"Optuna (TPE)": bayesian(args.seconds), "30 × 7 grid": grid()}.items():
        ax.step(trace.seconds, np.minimum.accumulate(trace.losses), where="post", label=name)
        best = np.argmin(trace.losses)
        common.print_row(name, trace.losses[best], trace.seconds[best], trace.seconds[-1])
    for p in (1, 0.5):
        loss, _, _, _, seconds, *_ = fit(DATA, p=p)
        ax.plot(seconds, loss, "*", markersize=14, label=f"bilevel, p = {p}")
        common.print_row(f"bilevel, p = {p}", loss, seconds, seconds)
    ax.set(xscale="log", yscale="log", xlabel="seconds", ylabel="best validation loss")
    ax.legend()
    figure.savefig(args.figure, dpi=110)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
