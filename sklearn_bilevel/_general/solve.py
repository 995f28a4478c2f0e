"""``solve_bilevel`` tunes the weights of a problem that the user's own functions define."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .. import _parameters as parameters
from .._data.limits import check_square_hessians
from .._lower.training import Training
from .._penalty.groups import on_groups
from .._search.ranges import build_problem
from .._search.search import explain_failure, search
from .._splits.user import Differentiable, TwiceDifferentiable
from .._typing import Array
from .._weights import SPARSE
from ..penalties import Penalty
from ..smoothing import Smoothing
from .functions import checked_split


@dataclass(frozen=True)
class BilevelResult:
    """The result of ``solve_bilevel``.

    Attributes
    ----------
    w : ndarray of shape (n_features,)
        The coefficients, which solve the training problem at ``lambda_``.
    lambda_ : ndarray of shape (1 + n_regularizers,)
        λ1, then one weight per regulariser.
    zeta : ndarray of shape (n_features,)
        The paper's ζ: the multiplier of the condition that ``w`` solves the training problem.
    eta : ndarray of shape (1 + n_regularizers,)
        The paper's η: the gradient of the validation loss in λ. Where that loss has a kink, ζ and
        η are the weighted mean of their one-sided values that the certificate found.
    epsilon : float
        The lower bound of λ1.
    validation_loss : float
        The validation loss f at ``w``.
    residual : float
        The certificate, as in ``BilevelLpRegressor.bkkt_residual_``.
    status : {"converged", "max_iter", "stalled"}
        Anything but "converged" came with a ``ConvergenceWarning``.
    history : dict of ndarray
        As in ``BilevelLpRegressor.history_``.
    n_iter : int
        As in ``BilevelLpRegressor.n_iter_``.

    Examples
    --------
    >>> import numpy as np
    >>> from types import SimpleNamespace
    >>> from sklearn_bilevel import solve_bilevel
    >>> def square(centre):
    ...     return SimpleNamespace(
    ...         value=lambda w: (w[0] - centre) ** 2 / 2,
    ...         gradient=lambda w: w - centre,
    ...         hessian=lambda w: np.eye(1),
    ...     )
    >>> result = solve_bilevel(square(2.0), square(3.0), n_features=1)
    >>> result.status, result.w.round(6).tolist()
    ('converged', [2.0])
    """

    w: Array
    lambda_: Array
    zeta: Array
    eta: Array
    epsilon: float
    validation_loss: float
    residual: float
    status: str
    history: dict[str, Array]
    n_iter: int


def solve_bilevel(
    validation_loss: Differentiable,
    training_loss: TwiceDifferentiable,
    regularizers: Sequence[TwiceDifferentiable] = (),
    *,
    n_features: int,
    p: float = 1.0,
    phi: str | Smoothing = "triweight",
    psi: str | Penalty = "identity",
    psi_scale: float = 1.0,
    lambda_bounds: Any = None,
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    init: str = "scan",
    mu_init: float | None = None,
    lambda_init: ArrayLike | None = None,
    mu_decay: float | None = None,
    tol: float = 1e-6,
    max_iter: int = 500,
    verbose: int = 0,
) -> BilevelResult:
    """Minimise f(w) over λ, where w minimises ``g(w) + λ1 Σ ψ(|w_j|^p) + Σ λi Ri(w)``.

    The certificate is relative to f(w) and to g(0). So write both as losses that are 0 for a
    perfect fit, such as a deviance, and add no large constant.

    Parameters
    ----------
    validation_loss : object
        f, with ``value(w)`` and ``gradient(w)``. A ``hessian(w)`` is used if present.
    training_loss : object
        g, with ``value(w)``, ``gradient(w)`` and a dense ``hessian(w)``, all finite at w = 0. A
        ``hessian_derivative(w, direction)``, the Hessian's derivative along a vector, is used
        if present. Missing optional derivatives are replaced by central differences.
    regularizers : list of objects, default=()
        R2, R3, ..., with the methods of ``training_loss``.
    n_features : int
        The length of w.
    p, phi, psi, psi_scale, lambda_bounds, tol, max_iter, verbose
        As in ``BilevelLpRegressor``.
    init, mu_init, lambda_init, mu_decay
        Likewise.
    penalty_factor : array-like of shape (n_features,), optional
        Multiplies each entry's sparse penalty. Give an intercept 0. Infinity holds an entry at 0.
    feature_groups : sequence of length n_features, optional
        A label per entry. A group is kept or dropped whole, as in ``BilevelLpRegressor``.

    Returns
    -------
    BilevelResult

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bilevel import solve_bilevel
    >>> class Distance:
    ...     def __init__(self, centre): self.centre = np.array(centre)
    ...     def value(self, w): return np.sum((w - self.centre) ** 2) / 2
    ...     def gradient(self, w): return w - self.centre
    ...     def hessian(self, w): return np.eye(len(w))
    >>> result = solve_bilevel(Distance([2.0, 0.1]), Distance([3.0, 0.5]), n_features=2)
    >>> result.status, result.lambda_.round(6).tolist(), result.w.round(6).tolist()
    ('converged', [1.0], [2.0, 0.0])
    """
    sparsity = parameters.check_sparsity(p, phi, psi, psi_scale)
    settings = parameters.check_settings(tol, max_iter, verbose)
    settings = parameters.check_start(settings, init, mu_init, mu_decay)
    if not (isinstance(n_features, Integral) and n_features >= 1):
        raise ValueError(f"n_features must be a positive integer; got {n_features!r}.")
    check_square_hessians(n_features)
    origin = np.zeros(n_features)
    split = checked_split(validation_loss, training_loss, regularizers, origin)
    factors = parameters.check_factors(penalty_factor, n_features)
    kept = np.flatnonzero(np.isfinite(factors))
    split = split.take(kept[None])
    groups = parameters.check_feature_groups(feature_groups, factors)
    penalty = on_groups(sparsity.penalty, factors[None, kept], None, groups[kept])
    bounds = parameters.check_bounds(lambda_bounds, split.n_weights)
    settings = parameters.check_first_weights(settings, lambda_init, lambda_bounds, len(bounds))
    # A trial step may overflow the user's functions; the line search then rejects it.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        problem = build_problem(Training(split, penalty), bounds)
        outcome = search(problem, settings)
    certificate = outcome.certificate
    settings.report(0.0, outcome.loss, certificate.residual, True)
    status = "converged"
    if not outcome.converged:
        status = "max_iter" if outcome.run.exhausted else "stalled"
        warnings.warn(
            explain_failure(outcome, certificate.residual, problem.training.penalty.is_convex),
            ConvergenceWarning,
            stacklevel=2,
        )
    w, zeta = np.zeros((2, n_features))
    w[kept] = outcome.coefs[0]
    zeta[kept] = certificate.adjoint[0]
    return BilevelResult(
        w=w,
        lambda_=outcome.lam,
        zeta=zeta,
        eta=certificate.hypergradient,
        epsilon=float(problem.low[SPARSE]),
        validation_loss=outcome.loss,
        residual=certificate.residual,
        status=status,
        history=outcome.run.history(),
        n_iter=outcome.run.n_steps,
    )
