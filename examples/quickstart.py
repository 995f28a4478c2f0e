"""Tune the elastic net on the diabetes data, beside three grid searches on the same folds."""

import time

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet, ElasticNetCV, Lasso
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import GridSearchCV, KFold, train_test_split
from sklearn.preprocessing import scale

from sklearn_bilevel import BilevelLpRegressor

X, y = load_diabetes(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(scale(X), y, random_state=0)
folds = KFold(5, shuffle=True, random_state=0)
alphas, mixes = np.geomspace(0.05, 50, 30), [0.1, 0.5, 0.7, 0.9, 0.95, 0.99, 1]
options = {"cv": folds, "scoring": "neg_mean_squared_error"}
models = {
    "GridSearchCV(Lasso)": GridSearchCV(Lasso(), {"alpha": alphas}, **options),
    "GridSearchCV(ElasticNet)": GridSearchCV(
        ElasticNet(), {"alpha": alphas, "l1_ratio": mixes}, **options
    ),
    "ElasticNetCV": ElasticNetCV(l1_ratio=mixes, cv=folds),
    "bilevel, p = 1": BilevelLpRegressor(cv=folds),
    "bilevel, p = 0.5": BilevelLpRegressor(p=0.5, cv=folds),
}

print(f"{'':25}{'CV loss':>9}{'test error':>12}{'features':>10}{'seconds':>9}{'certificate':>13}")
for name, model in models.items():
    start = time.perf_counter()
    model.fit(X_train, y_train)
    seconds, certificate = time.perf_counter() - start, "none"
    if isinstance(model, GridSearchCV):
        loss, model = -model.best_score_, model.best_estimator_
    elif isinstance(model, ElasticNetCV):
        loss = model.mse_path_.mean(axis=-1).min()
    else:
        loss, certificate = model.validation_loss_, f"{model.bkkt_residual_:.0e}"
    error, size = mean_squared_error(y_test, model.predict(X_test)), np.count_nonzero(model.coef_)
    print(f"{name:25}{loss:9.1f}{error:12.1f}{size:10}{seconds:9.2f}{certificate:>13}")
