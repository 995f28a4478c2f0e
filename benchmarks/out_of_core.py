"""Fit a Dask array that is four times the memory limit of all workers together."""

import resource
import time

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, get_task_stream

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor

from . import common

SHAPE, CHUNK, WORKER_BYTES = (8_000_000, 50), 40_000, 400e6


def peak_megabytes() -> int:
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def fit(kind: str, client: Client) -> None:
    rng = da.random.default_rng(0)
    X = rng.normal(size=SHAPE, chunks=(CHUNK, -1))
    coef = 0.2 * (np.arange(SHAPE[1]) < 10)
    response = X.map_blocks(np.dot, coef, drop_axis=1, dtype=float)
    noise = {"size": SHAPE[0], "chunks": CHUNK}
    model = BilevelLpRegressor(loss="poisson" if kind == "poisson" else "squared_error")
    if kind == "logistic":
        model, y = BilevelLpClassifier(), response + rng.logistic(**noise) > 0
    elif kind == "poisson":
        y = response.map_blocks(draw_counts, dtype=float)
    else:
        y = response + rng.normal(**noise)
    # Every read of the first chunk is counted, also one that only serves y.
    with get_task_stream(client) as tasks:
        start = time.perf_counter()
        model.fit(X, y)
        seconds = time.perf_counter() - start
    reads = [own for own in tasks.data if own["key"] == (X.name, 0, 0)]
    peaks = max(client.run(peak_megabytes).values()), peak_megabytes()
    error = np.abs(model.coef_ - coef).max()
    common.print_row(kind, len(reads), seconds, *peaks, f"{model.bkkt_residual_:.0e}", error)


def draw_counts(response: np.ndarray, block_id: tuple[int] = (0,)) -> np.ndarray:
    return np.random.default_rng(block_id).poisson(np.exp(response))


def main() -> None:
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    common.print_header(
        "loss", "passes", "seconds", "worker, MB", "client, MB", "residual", "error"
    )
    with (
        # Fused tasks would hide the reads.
        dask.config.set({"optimization.fuse.active": False}),
        LocalCluster(n_workers=2, memory_limit=WORKER_BYTES, **options) as cluster,
        Client(cluster) as client,
    ):
        for kind in ("squared error", "logistic", "poisson"):
            fit(kind, client)


if __name__ == "__main__":
    main()
