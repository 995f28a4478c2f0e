"""Fit a Dask array that is several times the memory limit of all workers together."""

import resource
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from sklearn_bilevel import BilevelLpRegressor

from . import common

SHAPE, CHUNK, WORKER_BYTES = (6_000_000, 100), 20_000, 600e6


def peak_megabytes() -> int:
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def main() -> None:
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, memory_limit=WORKER_BYTES, **options) as cluster,
        Client(cluster) as client,
    ):
        rng = da.random.default_rng(0)
        X = rng.normal(size=SHAPE, chunks=(CHUNK, -1))
        y = X[:, :10].sum(axis=1) + rng.normal(size=SHAPE[0], chunks=CHUNK)
        start = time.perf_counter()
        model = BilevelLpRegressor().fit(X, y)
        seconds, worker_peak = time.perf_counter() - start, max(client.run(peak_megabytes).values())
    error = np.abs(model.coef_ - (np.arange(SHAPE[1]) < 10)).max()
    common.print_header(
        "X, GB", "limit, GB", "seconds", "worker, MB", "client, MB", "residual", "error"
    )
    sizes = X.nbytes / 1e9, 2 * WORKER_BYTES / 1e9
    common.print_row(*sizes, seconds, worker_peak, peak_megabytes(), model.bkkt_residual_, error)


if __name__ == "__main__":
    main()
