"""The interface of a loss. It sees the whole predictor, so it need not be a sum over rows."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._design.base import Design
from .._typing import Array, Indices


class Observations(NamedTuple):
    """The data of a loss, with a row per split or one for all. A weight of 0 leaves a row out."""

    targets: Array
    offsets: Array
    training_weights: Array
    validation_weights: Array
    # What each split's training and validation weights summed to, if the rows are all there.
    totals: Array | None = None


class Coupling(Enum):
    """The entries of the predictor that a loss's Hessian ties together."""

    NOTHING = auto()
    OUTPUTS = auto()
    # Rows in nested sets.
    ROWS = auto()
    # No kernel knows this kind, and only its root describes it.
    ANY = auto()


class Validation(ABC):
    """A loss and its first two derivatives at one predictor η, of shape (n_splits, height).

    With several outputs, a split's entries go output by output. ``values`` has one loss L per
    split, and ``gradient`` has the shape of η. ``directions`` are changes of η, and may have an
    axis before that of the splits.
    """

    @property
    @abstractmethod
    def values(self) -> Array: ...

    @property
    @abstractmethod
    def gradient(self) -> Array: ...

    @abstractmethod
    def hessian_product(self, directions: Array) -> Array: ...


class Expansion(Validation):
    """A convex training loss at one predictor, with its third derivative and its Hessian's root."""

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """The diagonal of ∇²L, or for the Cox loss a diagonal matrix that bounds ∇²L."""

    @property
    def row_hessians(self) -> Array:
        """The upper triangle of each row's Hessian in its outputs, for a sum over rows."""
        return self.diagonal[:, None]

    @property
    def model(self) -> tuple[Array, ...]:
        """The kernels get the Hessian as row weights, and then what ``set_coupling`` takes."""
        return (self.diagonal,)

    @abstractmethod
    def third_order(self, along: Array, directions: Array) -> Array:
        """Return the derivative of ``hessian_product`` as the predictor moves ``along``."""

    @abstractmethod
    def root(self, k: int, design: Design) -> Design:
        """Return a design A with AᵀA = Xᵀ ∇²L X, the Hessian in split k's coefficients."""


class Loss(ABC):
    """The training and the validation loss of every split."""

    # Whether both are half a weighted sum of squares.
    is_quadratic = False
    n_outputs = 1
    coupling = Coupling.NOTHING
    # The validation loss cannot be less than this. Minus infinity means no useful bound.
    least_value = 0.0
    # A constant of the mean validation loss that only the reports include.
    validation_shift = 0.0
    # If moving all outputs together changes nothing: one output of each split to hold still.
    gauge: Indices | None = None

    @abstractmethod
    def expand(self, predictor: Array) -> tuple[Expansion, Validation]:
        """Return the training loss and the validation loss near a predictor."""

    @abstractmethod
    def training_rows(self, k: int) -> Indices:
        """Return the table's rows on which split k's training loss depends."""

    def typical_diagonal(self, at_origin: Expansion) -> Array:
        """Return the rows' curvatures from which the ranges and tolerances take their units."""
        return at_origin.diagonal

    def row_losses(self, predictor: Array) -> Array:
        """Share the loss out among the rows. Only a loss that is no sum over them must."""
        raise NotImplementedError


class BaseFamily(ABC):
    """A family makes the loss of any rows."""

    is_quadratic = False
    # Only such a loss can be evaluated block by block. Any other must ignore an intercept.
    is_row_sum = False
    # The lower level is half the mean deviance, and the upper level all of it.
    validation_factor = 2.0
    # The ``least_value`` of the losses that it makes.
    least_value = 0.0

    @property
    @abstractmethod
    def link(self) -> str:
        """The link's name: "identity", "log" or "logit". ``predict`` applies its inverse."""

    @property
    def typical_curvature(self) -> float | None:
        """What replaces the second derivative at the empty model, where that says too little."""
        return None

    @abstractmethod
    def loss(self, observations: Observations) -> Loss: ...

    def null_intercepts(self, targets: Array, offsets: Array, weights: Array) -> Array:
        """Return where each output's intercept starts: ±inf if it has no finite optimum."""
        return np.zeros(len(targets))

    def pooled(self, y: Array, shifts: Array, weights: Array) -> tuple[Array, Array]:
        """Return the y and weights that keep ``null_intercepts`` if the offsets lose ``shifts``.

        Rows with one offset can then be averaged. The shifts have a weighted mean of zero.
        """
        return y, weights
