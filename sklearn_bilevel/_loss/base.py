"""What every loss offers. It sees the whole predictor, so it need not be a sum over rows."""

from abc import ABC, abstractmethod

from .._design.base import Design
from .._typing import Array, Indices


class Expansion(ABC):
    """A convex loss near one predictor, which has a row per split.

    ``directions`` are changes of the predictor, and may have an axis before that of the splits.
    """

    @property
    @abstractmethod
    def values(self) -> Array: ...

    @property
    @abstractmethod
    def gradient(self) -> Array: ...

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """The diagonal of the Hessian."""

    @property
    def row_hessians(self) -> Array:
        """Of a sum over rows: the upper triangle of each row's Hessian in its outputs."""
        return self.diagonal[:, None]

    @property
    def model(self) -> tuple[Array, ...]:
        """The Hessian for the kernels: row weights, then what ``set_coupling`` takes, if any."""
        return (self.diagonal,)

    @abstractmethod
    def hessian_product(self, directions: Array) -> Array: ...

    @abstractmethod
    def third_order(self, along: Array, directions: Array) -> Array:
        """Return the derivative of ``hessian_product`` as the predictor moves ``along``."""

    @abstractmethod
    def root(self, k: int, design: Design) -> Design:
        """Return a design whose Gram matrix is the Hessian in split k's coefficients."""


class Loss(ABC):
    """The training and the validation loss of every split."""

    # Whether both are half a weighted sum of squares.
    is_quadratic = False
    n_outputs = 1
    # If moving all outputs together changes nothing: one output of each split to hold still.
    gauge: Indices | None = None

    @abstractmethod
    def expand(self, predictor: Array) -> tuple[Expansion, Expansion]:
        """Return the training loss and the validation loss near a predictor."""

    @abstractmethod
    def training_rows(self, k: int) -> Indices:
        """Return the table's rows on which split k's training loss depends."""
