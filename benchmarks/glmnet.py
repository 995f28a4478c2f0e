"""R's cv.glmnet on our folds and one thread. Times are CPU seconds, without R's start."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .common import L1_RATIOS

MODELS = ["lambda.min", "lambda.1se", "relaxed, min", "relaxed, 1se"]


class Tuned(NamedTuple):
    seconds: float
    deviance: float
    alpha: float
    strength: float


def exchange(command: list, X: Any, y: Any, folds: list, **others: Any) -> np.ndarray:
    """Run a peer's program in a folder of raw arrays, and read the one that it leaves."""
    fold = np.zeros(len(y))
    for number, (_, validation) in enumerate(folds, 1):
        fold[validation] = number
    files = {"y": np.transpose(y), "fold": fold, "X": X.T, "shape": X.shape} | others
    if sparse.issparse(X):
        X = sparse.coo_array(X)
        files |= {"X": X.data, "rows": X.row + 1, "columns": X.col + 1}
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        for name, values in files.items():
            np.asarray(values, dtype=float).tofile(Path(folder, name))
        run = subprocess.run(command, cwd=folder, env=one_thread, capture_output=True, text=True)
        if run.returncode:
            raise RuntimeError(run.stderr)
        return np.fromfile(Path(folder, "result"))


def run(rscript: str, task: str, family: str, *data: Any, **others: Any) -> np.ndarray:
    return exchange([rscript, Path(__file__).with_suffix(".R"), task, family], *data, **others)


def tune(rscript: str, family: str, X: Any, y: Any, folds: list, alphas: Any = L1_RATIOS) -> Tuned:
    """Tune both weights, by one run for each mixing ratio."""
    return Tuned(*run(rscript, "tune", family, X, y, folds, alphas=alphas).tolist())


def models(rscript: str, X: np.ndarray, y: np.ndarray, folds: list) -> np.ndarray:
    """Return the intercept and the coefficients of each of the lasso's ``MODELS``."""
    return run(rscript, "models", "gaussian", X, y, folds).reshape(len(MODELS), -1)
