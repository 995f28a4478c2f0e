"""The paper's synthetic problems."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

__all__ = ["make_sparse_splits"]


def make_sparse_splits(
    n_samples: int = 1000,
    n_features: int = 500,
    *,
    density: float = 0.15,
    noise: float = 0.01,
    random_state: Any = None,
) -> Bunch:
    """Draw training, validation and test sets from one sparse linear model without intercept.

    Features are uniform on (0, 1) and nonzero coefficients on (-5, 5). As in the paper, only
    the training targets have noise.

    Parameters
    ----------
    n_samples : int, default=1000
        Rows in each of the three sets.
    n_features : int, default=500
        Columns.
    density : float, default=0.15
        The share of coefficients that are not zero.
    noise : float, default=0.01
        The noise is uniform on (-noise, noise).
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Bunch
        With ``X``, ``y``, ``X_val``, ``y_val``, ``X_test``, ``y_test`` and the true ``coef``.

    Examples
    --------
    >>> from sklearn_bilevel.datasets import make_sparse_splits
    >>> data = make_sparse_splits(30, 20, random_state=0)
    >>> data.X_val.shape, int((data.coef != 0).sum())
    ((30, 20), 3)
    """
    if not 0 <= density <= 1:
        raise ValueError(f"density must be in [0, 1]; got {density!r}.")
    if not noise >= 0:
        raise ValueError(f"noise must not be negative; got {noise!r}.")
    rng = np.random.default_rng(random_state)
    X, X_val, X_test = rng.uniform(size=(3, n_samples, n_features))
    coef = np.zeros(n_features)
    support = rng.choice(n_features, round(density * n_features), replace=False)
    coef[support] = rng.uniform(-5, 5, len(support))
    y = X @ coef + rng.uniform(-noise, noise, n_samples)
    return Bunch(
        X=X, y=y, X_val=X_val, y_val=X_val @ coef, X_test=X_test, y_test=X_test @ coef, coef=coef
    )
