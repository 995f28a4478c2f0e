"""Tune a model that the package does not ship: sparse, smooth Poisson regression."""

import numpy as np
from scipy.special import kl_div

from sklearn_bilevel import solve_bilevel


class PoissonDeviance:
    def __init__(self, X, counts):
        self.X, self.counts = X, counts

    def value(self, w):
        return np.mean(kl_div(self.counts, np.exp(self.X @ w)))

    def gradient(self, w):
        return (np.exp(self.X @ w) - self.counts) @ self.X / len(self.X)

    def hessian(self, w):
        return (self.X.T * np.exp(self.X @ w)) @ self.X / len(self.X)


class Roughness:
    def value(self, w):
        return np.sum(np.diff(w) ** 2)

    def gradient(self, w):
        return self.hessian(w) @ w

    def hessian(self, w):
        differences = np.diff(np.eye(len(w)), axis=0)
        return 2 * differences.T @ differences


rng = np.random.default_rng(0)
bump = 0.3 * np.maximum(1 - ((np.arange(60) - 20) / 8) ** 2, 0)
training, validation = (
    PoissonDeviance(X, rng.poisson(np.exp(X @ bump))) for X in rng.normal(size=(2, 150, 60))
)
result = solve_bilevel(validation, training, [Roughness()], n_features=60, p=0.5)
print(f"{result.status}: residual {result.residual:.0e}, λ = {result.lambda_}")
print(f"kept {np.flatnonzero(result.w)}\ntruth {np.flatnonzero(bump)}")
