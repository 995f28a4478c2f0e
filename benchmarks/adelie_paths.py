"""Cross-validate adelie on the arrays that ``glmnet.exchange`` has left in the working folder.

adelie needs NumPy 1, so this runs in its own environment and imports nothing of ours.
"""

import logging
import sys
import time
from pathlib import Path

import adelie
import numpy as np
from scipy import sparse, special

FAMILY = sys.argv[1]
FILES = {path.name: np.fromfile(path) for path in Path().iterdir()}
HEIGHT, WIDTH = FILES["shape"].astype(int)
OFFSETS = FILES.get("offset", np.zeros(HEIGHT))
STARTS = np.flatnonzero(np.diff(FILES.get("groups", np.arange(WIDTH)), prepend=np.nan))
if "rows" in FILES:
    places = tuple(FILES[name].astype(int) - 1 for name in ("rows", "columns"))
    X = sparse.csr_matrix((FILES["X"], places), (HEIGHT, WIDTH))
else:
    X = FILES["X"].reshape(WIDTH, HEIGHT).T


def deviances(predictors, y):
    if FAMILY == "poisson":
        return 2 * special.kl_div(y, np.exp(predictors))
    if FAMILY == "binomial":
        return -2 * special.log_expit((2 * y - 1) * predictors)
    return (y - predictors) ** 2


def path_on(rows, **options):
    own = X[rows]
    table = adelie.matrix.sparse(own.tocsc()) if sparse.issparse(own) else np.asfortranarray(own)
    loss = getattr(adelie.glm, FAMILY)(FILES["y"][rows])
    options |= {"early_exit": False, "progress_bar": False}
    return adelie.grpnet(table, loss, groups=STARTS, offsets=OFFSETS[rows], **options)


def least_deviance(alpha):
    """The strengths are glmnet's: a hundred of them, over four decades or, if X is wide, two."""
    largest = path_on(FILES["fold"] > 0, alpha=alpha, lmda_path_size=0).lmda_max
    strengths = largest * np.logspace(0, -4 if HEIGHT > WIDTH else -2, 100)
    curves = []
    for number in np.unique(FILES["fold"]):
        held = FILES["fold"] == number
        path = path_on(~held, alpha=alpha, lmda_path=strengths)
        predictors = path.betas.toarray() @ X[held].T + path.intercepts[:, None] + OFFSETS[held]
        curves.append(deviances(predictors, FILES["y"][held]).mean(axis=1))
    return min(map(np.mean, zip(*curves, strict=False)))


if __name__ == "__main__":
    adelie.logger.logger.setLevel(logging.CRITICAL)
    seconds = []
    while len(seconds) < 5 and sum(seconds) < 2:
        start = time.process_time()
        deviance = min(least_deviance(alpha) for alpha in FILES["alphas"])
        seconds.append(time.process_time() - start)
    np.array([min(seconds), deviance]).tofile("result")
