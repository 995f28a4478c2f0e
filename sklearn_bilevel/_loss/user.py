"""A user's family is checked, and then stands in for one of the package's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._differences import RELATIVE_STEP, central_difference
from .._typing import Array
from .row_sum import Derivatives, RowFamily

# The slope of a chord may differ from a derivative by this share.
_AGREEMENT = 1e-3


@dataclass(frozen=True)
class UserFamily(RowFamily):
    given: Any
    link: str = "identity"
    validation_factor = 1.0

    def derivatives(self, targets: Array, predictor: Array) -> Derivatives:
        shape = np.broadcast_shapes(np.shape(targets), np.shape(predictor))
        # A wild trial step may overflow, and is then rejected.
        with np.errstate(over="ignore", invalid="ignore"):
            parts = self.given.derivatives(targets, predictor)
        if not isinstance(parts, tuple | list) or len(parts) != 3:
            raise TypeError(
                f"{type(self.given).__name__}.derivatives must return three arrays: the loss, and "
                "its first and second derivative."
            )
        return Derivatives(*(np.broadcast_to(np.asarray(part, float), shape) for part in parts))

    def third_derivative(self, targets: Array, predictor: Array) -> Array:
        if hasattr(self.given, "third_derivative"):
            return self.given.third_derivative(targets, predictor)
        step = RELATIVE_STEP * self._unit(targets - predictor)
        return central_difference(lambda at: self.derivatives(targets, at).second, predictor, step)

    def _unit(self, residuals: Array) -> float:
        """Return the size of a change of the predictor that matters."""
        if self.link != "identity":
            return 1.0
        return float(np.median(np.abs(residuals)) or np.abs(residuals).max() or 1.0)

    def check(self, targets: Array, predictor: Array) -> None:
        """Raise an error that names what is wrong with the family near a predictor."""
        name = type(self.given).__name__
        unit = self._unit(targets - predictor)
        predictor = predictor + unit * np.sin(np.arange(len(targets)))

        def derivative(order: int) -> Callable[[Array], Array]:
            if order == 3:
                return lambda at: self.third_derivative(targets, at)
            return lambda at: np.asarray(self.derivatives(targets, at)[order])

        value, first, second = map(np.asarray, self.derivatives(targets, predictor))
        if not np.isfinite([value, first, second]).all():
            raise ValueError(f"The loss {name} or a derivative of it is not finite on this y.")
        orders = ["first", "second", "third"][: 2 + hasattr(self.given, "third_derivative")]
        for order, ordinal in enumerate(orders, 1):
            if not _is_slope(derivative(order - 1), derivative(order)(predictor), predictor, unit):
                raise ValueError(
                    f"The {ordinal} derivative of the loss {name} disagrees with finite "
                    "differences. It must be taken with respect to the linear predictor."
                )
        if second.min() < -_AGREEMENT * np.abs(second).max():
            raise ValueError(f"The loss {name} is not convex: its second derivative is negative.")
        if value.min() < -_AGREEMENT * np.abs(value).max():
            raise ValueError(
                f"The loss {name} is negative. Subtract what a perfect prediction would cost."
            )


def _is_slope(function: Callable[[Array], Array], slopes: Array, x: Array, unit: float) -> bool:
    """Say whether each slope lies between those of two chords, which allows for kinks."""
    step = RELATIVE_STEP * unit
    here = function(x)
    chords = np.array([function(x + step) - here, here - function(x - step)]) / step
    rounding = np.finfo(float).eps ** 0.8 * (np.abs(here) + np.abs(x * slopes)) / step
    slack = _AGREEMENT * (np.abs(slopes) + np.mean(np.abs(slopes))) + rounding
    return bool(np.all((chords.min(axis=0) - slack <= slopes) & (slopes <= chords.max(0) + slack)))
