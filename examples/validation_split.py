"""Tune on one validation set, as in the paper, and recover a sparse truth from few rows."""

from sklearn.metrics import mean_squared_error

from sklearn_bilevel import BilevelLpRegressor
from sklearn_bilevel.datasets import make_sparse_splits

data = make_sparse_splits(n_samples=150, n_features=200, random_state=0)
print(f"truth: {(data.coef != 0).sum()} features")
for p in (1.0, 0.5):
    model = BilevelLpRegressor(p=p, fit_intercept=False)
    model.fit(data.X, data.y, X_val=data.X_val, y_val=data.y_val)
    error = mean_squared_error(data.y_test, model.predict(data.X_test))
    print(f"p = {p}: {(model.coef_ != 0).sum()} features, test MSE {error:.1e}")
