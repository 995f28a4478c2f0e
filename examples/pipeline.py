"""Use the regressor in a Pipeline, and estimate its test error with cross_val_score."""

from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from sklearn_bilevel import BilevelLpRegressor

X, y = load_diabetes(return_X_y=True)
for p in (1.0, 0.5):
    pipeline = make_pipeline(PolynomialFeatures(2), StandardScaler(), BilevelLpRegressor(p=p))
    scores = cross_val_score(pipeline, X, y, cv=3)
    coef = pipeline.fit(X, y)[-1].coef_
    print(f"p = {p}: test R² {scores.mean():.3f}, {(coef != 0).sum()} of {len(coef)} features")
