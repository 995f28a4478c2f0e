"""Subclass ``Family`` to fit a regressor with a loss of your own."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from ._typing import Array

__all__ = ["Family"]


class Family(ABC):
    """A family is the loss of one row, as a function of its linear predictor.

    Pass an instance as the ``loss`` of ``BilevelLpRegressor``. Training and validation then both
    use its mean. It must be convex, have a continuous slope, and never be negative: subtract what
    a perfect prediction would cost. ``fit`` checks the derivatives by finite differences.

    A subclass may also define ``third_derivative(targets, predictor)``. Without it, differences of
    the second derivative stand in.

    Attributes
    ----------
    link : {"identity", "log", "logit"}, default="identity"
        ``predict`` applies its inverse to the linear predictor. It also limits y: to at least 0
        for "log", and to the range from 0 to 1 for "logit".

    Examples
    --------
    An expectile loss makes a prediction that is too low cost nine times as much.

    >>> import numpy as np
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_bilevel import BilevelLpRegressor
    >>> from sklearn_bilevel.losses import Family
    >>> class Expectile(Family):
    ...     def derivatives(self, targets, predictor):
    ...         error = predictor - targets
    ...         weight = np.where(error < 0, 0.9, 0.1)
    ...         return weight * error**2, 2 * weight * error, 2 * weight
    >>> BilevelLpRegressor(loss=Expectile()).fit(*load_diabetes(return_X_y=True)).converged_
    True
    """

    link: str = "identity"

    @abstractmethod
    def derivatives(
        self, targets: Array, predictor: Array
    ) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """Return each row's loss, and its first and second derivative in ``predictor``.

        The two arrays broadcast against each other, and must not be changed. ``predictor`` is the
        linear predictor, with any offset.
        """
