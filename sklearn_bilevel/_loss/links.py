"""A link turns a mean of y into the linear predictor, and says which y are possible."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from .._typing import Array


class Link(NamedTuple):
    predictor: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    # The least and the largest mean.
    limits: tuple[float, float]


def _same(values: Array) -> Array:
    return values


def _finite_log(means: Array) -> Array:
    return np.log(np.clip(means, np.finfo(float).tiny, np.finfo(float).max))


LINKS = {
    "identity": Link(_same, _same, (-np.inf, np.inf)),
    "log": Link(_finite_log, np.exp, (0.0, np.inf)),
    "logit": Link(logit, expit, (0.0, 1.0)),
}
