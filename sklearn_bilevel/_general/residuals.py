"""The residuals of the paper's optimality conditions, equation by equation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._parameters import check_factors, check_sparsity
from .._splits.user import Differentiable, TwiceDifferentiable
from .._typing import Array
from .._weights import SPARSE
from ..penalties import Penalty
from .functions import checked_split


def bkkt_residuals(
    validation_loss: Differentiable,
    training_loss: TwiceDifferentiable,
    regularizers: Sequence[TwiceDifferentiable] = (),
    *,
    w: ArrayLike,
    lambda_: ArrayLike,
    zeta: ArrayLike,
    eta: ArrayLike,
    p: float = 1.0,
    psi: str | Penalty = "identity",
    psi_scale: float = 1.0,
    penalty_factor: ArrayLike | None = None,
    epsilon: float = 0.0,
    scaled: bool = False,
) -> dict[str, Array]:
    """Return the residual of each BKKT or SB-KKT equation at any point.

    These are the paper's optimality conditions. Unlike the certificate, the residuals have units,
    and ignore any upper bounds on λ. If a coefficient is just entering or leaving the model, its
    "adjoint" or "zeta_off_support" need not be zero even at the optimum.

    Parameters
    ----------
    validation_loss, training_loss, regularizers, p, psi, psi_scale, penalty_factor
        The problem, as in ``solve_bilevel``.
    w, lambda_, zeta, eta : array-like
        The point, as in ``BilevelResult``.
    epsilon : float, default=0.0
        The lower bound of λ1.
    scaled : bool, default=False
        Whether to give the SB-KKT residuals, whose "stationarity" is multiplied by w and whose
        "adjoint" by w², in place of the BKKT ones.

    Returns
    -------
    dict of ndarray
        With P the sparse penalty, R = (P, R2, ...) and H = ∇²G + λ1 ∇²P:

        - "stationarity": ∇G + λ1 ∇P on the support, and 0 off it.
        - "adjoint": ∇f + Hζ on the support, and 0 off it.
        - "zeta_off_support": ζ off the support, and 0 on it.
        - "eta": ∇Riᵀζ - ηi for each weight.
        - "complementarity": the Fischer-Burmeister function of (λ - ε e1, η).
        - "threshold": at p = 1, how far the gradient of a zero exceeds λ1 ψ'(0).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bilevel import bkkt_residuals
    >>> class Distance:
    ...     def __init__(self, centre): self.centre = np.array(centre)
    ...     def value(self, w): return np.sum((w - self.centre) ** 2) / 2
    ...     def gradient(self, w): return w - self.centre
    ...     def hessian(self, w): return np.eye(len(w))
    >>> point = {"w": [2.0], "lambda_": [0.75], "zeta": [0.0], "eta": [0.0]}
    >>> bkkt_residuals(Distance([2.0]), Distance([3.0]), **point)["stationarity"].tolist()
    [-0.25]
    """
    sparsity = check_sparsity(p, "triweight", psi, psi_scale)
    w = _vector(w, "w", np.size(w))
    split = checked_split(validation_loss, training_loss, regularizers, w)
    factors = check_factors(penalty_factor, len(w))
    is_kept = np.isfinite(factors)
    factors[~is_kept] = 1.0
    zeta = _vector(zeta, "zeta", len(w))
    lam = _vector(lambda_, "lambda_", split.n_weights)
    eta = _vector(eta, "eta", split.n_weights)

    on = (w != 0) | (factors == 0)
    point = split.at(w[None])
    penalty = sparsity.penalty(factors[None], None)
    _, slopes, curvatures = penalty.terms(0.0, w, np.sign(w))
    gradient = point.gradient(lam)[0]
    product = point.hessian_product(lam, (zeta if scaled else on * zeta)[None])[0]
    product += lam[SPARSE] * curvatures * zeta
    rows = w if scaled else on
    slack = lam - epsilon * (np.arange(len(lam)) == SPARSE)
    threshold = lam[SPARSE] * penalty.thresholds[0, 0] if p == 1 else np.inf
    return {
        "stationarity": rows * (gradient + lam[SPARSE] * slopes),
        "adjoint": rows**2 * (point.validation_gradient[0] + product),
        "zeta_off_support": ~on * zeta,
        "eta": np.vstack([slopes, point.regulariser_gradients()[:, 0]]) @ zeta - eta,
        "complementarity": slack + eta - np.hypot(slack, eta),
        "threshold": (~on & is_kept) * np.maximum(np.abs(gradient) - threshold, 0.0),
    }


def _vector(values: ArrayLike, name: str, length: int) -> Array:
    vector = np.asarray(values, dtype=float)
    if vector.shape != (length,):
        raise ValueError(f"{name} must have shape ({length},); got {vector.shape}.")
    return vector
