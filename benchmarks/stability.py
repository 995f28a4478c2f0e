"""Measure what refits on half-samples say of a known model: 4 true features of 30, on 300 rows."""

import numpy as np
from sklearn.model_selection import ShuffleSplit, cross_validate

from sklearn_bilevel import BilevelLpRegressor

TRUTH = np.append([1.0, -1.0, 0.5, -0.5], np.zeros(26))


def one_draw(seed: int) -> tuple[float, ...]:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 30))
    y = X @ TRUTH + rng.normal(size=300)
    model = BilevelLpRegressor(p=0.5).fit(X, y)
    halves = ShuffleSplit(40, train_size=0.5, random_state=seed)
    refits = cross_validate(model, X, y, cv=halves, return_estimator=True)["estimator"]
    table = model.summary(refits)[1:]
    is_covered = (table["low"] <= TRUTH) & (table["high"] >= TRUTH)
    true, idle = table["selected"][:4], table["selected"][4:]
    return true.mean(), true.min(), idle.max(), is_covered[:4].mean()


if __name__ == "__main__":
    true, least, idle, covered = np.transpose([one_draw(seed) for seed in range(20)])
    print(f"Refits that keep a true feature: {true.mean():.3f}, and at least {least.min():.3f}")
    print(f"The largest share that keep an idle one: {idle.max():.3f}")
    print(f"The ranges that hold the true effect: {covered.mean():.3f}")
