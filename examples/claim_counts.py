"""Model simulated claim counts of policies that ran for different lengths of time."""

import numpy as np

from sklearn_bilevel import BilevelLpRegressor

rng = np.random.default_rng(0)
X, years = rng.normal(size=(4000, 30)), rng.uniform(0.1, 5, 4000)
claims = rng.poisson(years * np.exp(-1 + X[:, :3] @ [0.5, -0.3, 0.2]))
train, test = slice(3000), slice(3000, None)

# With the log link, the logarithm of the exposure makes the model one of claims per year.
X = np.column_stack([X, np.log(years)])
model = BilevelLpRegressor(loss="poisson", p=0.5, offset_feature=-1).fit(X[train], claims[train])

for j in np.flatnonzero(model.coef_[:-1]):
    print(f"one unit of x{j} multiplies the rate by {np.exp(model.coef_[j]):.2f}")
print(f"claims per year of the first policy: {model.predict(X[:1])[0] / years[0]:.2f}")
expected = model.predict(X[test]).sum()
print(f"test claims: {expected:.0f} expected, {claims[test].sum()} seen")
print(f"deviance explained: {model.score(X[test], claims[test]):.2f}")
