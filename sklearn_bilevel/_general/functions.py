"""The user's functions are checked before the solver meets them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.limits import check_ridge_weights
from .._splits.user import UserSplit
from .._typing import Array

_DENSE = (np.ndarray, np.number, float, int, list, tuple)


def checked_split(
    validation_loss: Any, training_loss: Any, regularizers: Sequence[Any], w: Array
) -> UserSplit:
    """Try every method once at ``w``, so that a mistake is named before the solver meets it."""
    if not isinstance(regularizers, Sequence):
        raise TypeError("regularizers must be a list, even of one.")
    check_ridge_weights(len(regularizers), "regularizers")
    named = {"validation_loss": validation_loss, "training_loss": training_loss}
    named |= {f"regularizers[{i}]": function for i, function in enumerate(regularizers)}
    for name, function in named.items():
        for order, method in enumerate(("value", "gradient", "hessian")):
            if not hasattr(function, method):
                if (name, method) == ("validation_loss", "hessian"):
                    continue
                raise TypeError(f"{name} needs a method {method}(w).")
            result = getattr(function, method)(w.copy())
            if np.shape(result) != w.shape * order or not isinstance(result, _DENSE):
                raise ValueError(
                    f"{name}.{method}(w) must give a dense array or number of shape "
                    f"{w.shape * order}; got {type(result).__name__} of shape {np.shape(result)}."
                )
            if not np.isfinite(result).all():
                raise ValueError(f"{name}.{method}(w) is not finite at w = {w}.")
    terms = [training_loss, *regularizers]
    return UserSplit(validation_loss, terms, len(w), np.arange(len(w), dtype=np.intp))
