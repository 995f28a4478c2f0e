"""Losses and times beside another checkout of this package: the same folds, on one thread.

Build the other one in place (pip install -e .), and run from this repository's root:

    python -m benchmarks.releases OTHER --data FOLDER
"""

import logging
import logging.handlers
import multiprocessing
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import numpy as np
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.preprocessing import OneHotEncoder, scale
from threadpoolctl import threadpool_limits

from . import common

# These folders' sets take minutes, and count only if they are named.
SLOW = ("large", "tall")
# The two checkouts take turns for up to this many rounds or seconds, and each keeps its least time.
ROUNDS = 15
SECONDS = 2


class Case(NamedTuple):
    X: Any
    y: np.ndarray
    family: str
    fit_params: dict


class Fit(NamedTuple):
    seconds: float
    loss: float
    is_certified: bool
    n_fallbacks: int


def load(path: Path) -> Case:
    stored = dict(np.load(path))
    y = stored["y"]
    default = {"classes": "multinomial", "counts": "poisson"}.get(path.parent.name, "gaussian")
    family = str(stored.get("family", default))
    if "codes" in stored:
        X = OneHotEncoder().fit_transform(stored["codes"])
    elif path.parent.name == "large" and len(np.unique(y)) == 2:
        X = TfidfTransformer().fit_transform(stored["X"].astype(float))
        family = "binomial"
    else:
        X = scale(stored["X"].astype(float))
    return Case(X, y, family, {"offset": stored["offset"]} if "offset" in stored else {})


def cases(folder: Path, only: list[str] | None) -> Iterator[tuple[str, Case]]:
    for path in sorted(folder.rglob("*.npz"), key=lambda path: (len(path.parts), path)):
        name = path.relative_to(folder).with_suffix("").as_posix()
        is_wanted = name in only if only else path.parent.name not in SLOW
        if is_wanted and np.load(path)["y"].ndim == 1:
            yield name, load(path)


def use(checkout: Path) -> None:
    sys.path.insert(0, str(checkout.resolve()))


def fit(case: Case, p: float, seed: int) -> Fit:
    from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor

    if case.family in ("binomial", "multinomial"):
        model = BilevelLpClassifier(multi_class="multinomial")
        splitter = StratifiedKFold(5, shuffle=True, random_state=seed)
    else:
        model = BilevelLpRegressor(loss=case.family.replace("gaussian", "squared_error"))
        splitter = KFold(5, shuffle=True, random_state=seed)
    model.set_params(p=p, cv=list(splitter.split(case.y, case.y)))
    fallbacks = logging.handlers.BufferingHandler(sys.maxsize)
    logger = logging.getLogger("sklearn_bilevel")
    logger.handlers = [fallbacks]
    logger.setLevel(logging.DEBUG)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = process_time()
        model.fit(case.X, case.y, **case.fit_params)
        seconds = process_time() - start
    return Fit(seconds, model.validation_loss_, model.converged_, len(fallbacks.buffer))


def race(workers: list[ProcessPoolExecutor], *job: Any) -> list[Fit]:
    rounds: list[list[Fit]] = []
    while len(rounds) < ROUNDS and sum(own.seconds for fits in rounds for own in fits) < SECONDS:
        rounds.append([worker.submit(fit, *job).result() for worker in workers])
    return [min(fits) for fits in zip(*rounds, strict=True)]


def main() -> None:
    parser = common.data_arguments(__doc__)
    parser.add_argument("other", type=Path, help="the root of the other checkout")
    parser.add_argument("--p", type=float, nargs="+", default=[1.0, 0.5])
    args = parser.parse_args()
    spawn = multiprocessing.get_context("spawn")
    workers = [ProcessPoolExecutor(1, spawn, use, (root,)) for root in (Path(), args.other)]
    for p in args.p:
        common.print_header(f"p = {p}", "seconds", "time ÷ other's", "loss ÷ other's", "fallbacks")
        ratios = []
        for name, case in cases(args.data, args.only):
            ours, theirs = race(workers, case, p, args.seed)
            time = ours.seconds / theirs.seconds
            loss = ours.loss / theirs.loss
            ratios.append((time, loss))
            name += "" if ours.is_certified else " (not certified)"
            common.print_row(name, ours.seconds, time, f"{loss:.5f}", ours.n_fallbacks)
        times, losses = np.transpose(ratios)
        print(f"\nTime: geometric mean {common.geometric_mean(times):.2f}, most {times.max():.2f}")
        print(f"Loss: mean {losses.mean():.5f}, most {losses.max():.5f}\n")


if __name__ == "__main__":
    main()
