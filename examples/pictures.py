"""Draw the validation surface, the coefficients and the convergence of a fit."""

import numpy as np
from sklearn.linear_model import ElasticNetCV

from sklearn_bilevel import BilevelLpRegressor, plotting

# Each hidden cause is measured five times with noise, so that both penalties have work to do.
rng = np.random.default_rng(0)
causes = rng.normal(size=(80, 30))
X = causes.repeat(5, axis=1) + 0.5 * rng.normal(size=(80, 150))
y = causes[:, :4] @ [3, -2, 2, 1] + 1.5 * rng.normal(size=80)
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
