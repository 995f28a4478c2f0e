"""Tune the elastic net on the diabetes data, beside ElasticNetCV on the same folds."""

import time

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNetCV
from sklearn.model_selection import KFold
from sklearn.preprocessing import scale

from sklearn_bilevel import BilevelLpRegressor

X, y = load_diabetes(return_X_y=True)
X = scale(X)
folds = KFold(5, shuffle=True, random_state=0)
models = {
    "ElasticNetCV": ElasticNetCV(l1_ratio=[0.1, 0.5, 0.7, 0.9, 0.95, 0.99, 1], cv=folds),
    "bilevel, p = 1": BilevelLpRegressor(cv=folds),
    "bilevel, p = 0.5": BilevelLpRegressor(p=0.5, cv=folds),
}

print(f"{'':18}{'CV loss':>10}{'features':>10}{'seconds':>9}{'certificate':>13}")
for name, model in models.items():
    start = time.perf_counter()
    model.fit(X, y)
    seconds = time.perf_counter() - start
    if isinstance(model, ElasticNetCV):
        loss, certificate = model.mse_path_.mean(axis=-1).min(), "none"
    else:
        loss, certificate = model.validation_loss_, f"{model.bkkt_residual_:.0e}"
    print(f"{name:18}{loss:10.2f}{np.count_nonzero(model.coef_):10}{seconds:9.2f}{certificate:>13}")
