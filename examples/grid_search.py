"""Compare with GridSearchCV on Lasso and on ElasticNet, on the same folds."""

import time

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet, Lasso
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.preprocessing import scale

from sklearn_bilevel import BilevelLpRegressor

X, y = load_diabetes(return_X_y=True)
X = scale(X)
folds = KFold(5, shuffle=True, random_state=0)
alphas = {"alpha": np.logspace(-2, 1.5, 20)}
ratios = {"l1_ratio": [0.1, 0.5, 0.9, 1]}
options = {"cv": folds, "scoring": "neg_mean_squared_error"}
searches = {
    "Lasso, grid": GridSearchCV(Lasso(max_iter=10_000), alphas, **options),
    "Lasso, bilevel": BilevelLpRegressor(cv=folds, lambda_bounds=(None, (0, 0))),
    "ElasticNet, grid": GridSearchCV(ElasticNet(max_iter=10_000), alphas | ratios, **options),
    "ElasticNet, bilevel": BilevelLpRegressor(cv=folds),
}

for name, search in searches.items():
    start = time.perf_counter()
    search.fit(X, y)
    loss = -search.best_score_ if isinstance(search, GridSearchCV) else search.validation_loss_
    print(f"{name:20} CV loss {loss:.2f} in {time.perf_counter() - start:.2f} s")
