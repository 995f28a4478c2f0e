"""Fit rows that stay on a Dask cluster, and spread cross-validation over the same cluster."""

import dask.array as da
import joblib
import numpy as np
from distributed import Client, LocalCluster
from sklearn.model_selection import cross_val_score

from sklearn_bilevel import BilevelLpRegressor

if __name__ == "__main__":
    # Threads keep this example light; any cluster works the same way.
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        rng = da.random.default_rng(0)
        X = rng.normal(size=(100_000, 20), chunks=(10_000, 20))
        y = X[:, :3] @ np.array([3.0, -2.0, 1.0]) + rng.normal(size=100_000, chunks=10_000)

        model = BilevelLpRegressor(p=0.5).fit(X, y)
        print(f"kept {np.flatnonzero(model.coef_)}; predictions stay lazy: {model.predict(X)}")

        sample = da.compute(X[:1000], y[:1000])
        with joblib.parallel_backend("dask"):
            print("test R²:", cross_val_score(BilevelLpRegressor(), *sample, n_jobs=-1).round(3))
