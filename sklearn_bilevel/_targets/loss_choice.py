"""The regressor's parameters choose a family, which a fitted model stores as plain data."""

from numbers import Real
from typing import Any

import numpy as np

from .. import losses
from .._loss.families import Gaussian, Tweedie
from .._loss.links import LINKS
from .._loss.row_sum import RowFamily
from .._loss.scaled import NegativeBinomial, Quantile, SmoothedAbsolute
from .._loss.user import UserFamily
from .._parameters import check_choice

# The variance is this power of the mean.
_POWERS = {"squared_error": 0.0, "poisson": 1.0, "gamma": 2.0}
LOG_LOSSES = ("poisson", "gamma", "tweedie", "negative_binomial")
# These are the scales of two losses, in spreads of the residuals. Under normal errors, the
# first, which is the widest that a quantile gets, shifts it by under 2% of its distance from the
# median. The second keeps 95% of the efficiency of least squares.
_WIDTHS = {"quantile": 0.1, "huber": 1.3}


def check_loss(loss: Any, power: Any, quantile: Any, scale: Any) -> dict[str, Any]:
    """Return the description of a loss, for ``family_of``."""
    if isinstance(loss, losses.Family):
        return {"name": "own", "link": check_choice(loss.link, "link", list(LINKS))}
    if isinstance(loss, type) and issubclass(loss, losses.Family):
        raise TypeError(f"loss must be an instance of a Family: write {loss.__name__}().")
    name = check_choice(loss, "loss", ["squared_error", *LOG_LOSSES, *_WIDTHS])
    if name in _POWERS:
        return power_loss(_POWERS[name])
    if name == "tweedie":
        if not (isinstance(power, Real) and 1 <= float(power) <= 2):
            raise ValueError(
                f"power must be a number from 1 to 2, where the Tweedie loss with the log link is "
                f"convex; got {power!r}."
            )
        return power_loss(float(power))
    if scale is not None and not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
        raise ValueError(f"loss_scale must be None or a positive number; got {scale!r}.")
    if name == "quantile" and not (isinstance(quantile, Real) and 0 < float(quantile) < 1):
        raise ValueError(f"quantile must be a number between 0 and 1; got {quantile!r}.")
    return {"name": name, "quantile": float(quantile) if name == "quantile" else 0.5}


def power_loss(power: float) -> dict[str, Any]:
    return {"name": "power", "power": power}


def family_of(description: dict[str, Any], user_family: Any) -> RowFamily:
    """Return the family. Once y has been seen, the description has what was learned from it."""
    name = description["name"]
    if name == "own":
        return UserFamily(user_family, description["link"])
    if name == "power":
        return Tweedie(description["power"]) if description["power"] else Gaussian()
    if name == "negative_binomial":
        return NegativeBinomial(scale=description.get("scale", 1.0))
    stored = {key: value for key, value in description.items() if key != "name"}
    return (Quantile if name == "quantile" else SmoothedAbsolute)(width=_WIDTHS[name], **stored)


def learned_from(family: Any) -> dict[str, Any]:
    """Return what a family has learned from the data, for its description."""
    names = [name for name in ("scale", "spread", "fence") if hasattr(family, name)]
    return {name: np.array(getattr(family, name)).tolist() for name in names}
