"""Draw the validation surface, the coefficients and the convergence of a fit."""

from sklearn.datasets import make_regression
from sklearn.linear_model import ElasticNetCV

from sklearn_bilevel import BilevelLpRegressor, plotting

X, y = make_regression(80, 60, n_informative=8, noise=60, random_state=0)
# Near copies of each column, so that both penalties have work to do.
X = X.repeat(2, axis=1) + 0.5 * make_regression(80, 120, random_state=1)[0]
grid = ElasticNetCV(l1_ratio=[0.1, 0.5, 0.7, 0.9, 0.95, 0.99, 1], max_iter=20_000).fit(X, y)
convex, sparse = (BilevelLpRegressor(p=p).fit(X, y) for p in (1.0, 0.5))

displays = {
    "surface": plotting.ValidationSurfaceDisplay.from_estimator(convex, X, y, grid=grid),
    "coefficients": plotting.CoefficientPathDisplay.from_estimator(sparse, X, y),
    "convergence": plotting.ConvergenceDisplay.from_estimator(sparse),
}
for name, display in displays.items():
    display.figure_.savefig(f"{name}.png", dpi=110)
    print(f"wrote {name}.png")
