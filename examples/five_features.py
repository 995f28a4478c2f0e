"""Which five of ten measurements predict the course of diabetes, and what do I lose?"""

from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score

from sklearn_bilevel import BilevelLpRegressor
from sklearn_bilevel.plotting import RegularizationPathDisplay

X, y = load_diabetes(return_X_y=True, as_frame=True)
models = {
    "no limit": BilevelLpRegressor(),
    "p = 1": BilevelLpRegressor(max_features=5),
    "p = 0.5": BilevelLpRegressor(p=0.5, max_features=5),
}

print(f"{'':9}{'tuned loss':>11}{'test R²':>9}  features")
for name, model in models.items():
    # The tuned loss flatters a model, so the whole fit is cross-validated once more.
    score = cross_val_score(model, X, y).mean()
    kept = X.columns[model.fit(X, y).coef_ != 0]
    print(f"{name:9}{model.validation_loss_:11.0f}{score:9.3f}  {', '.join(kept)}")
RegularizationPathDisplay.from_estimator(models["p = 1"]).figure_.savefig("path.png", dpi=110)
