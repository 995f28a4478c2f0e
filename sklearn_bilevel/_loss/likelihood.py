"""A likelihood makes every split's loss from some rows, with its intercepts at their start."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array, Indices
from .base import BaseFamily, Loss, Observations

# Where training rows lack a class or any count, the intercept has no finite optimum. The model
# then predicts odds or a mean at rounding level, and the training loss is pushed to exactly zero.
_RULED_OUT = -np.log(np.finfo(float).eps)
_INFINITE = 1e9

# Turns y into a family's targets, of shape (separate models, outputs, rows).
Encode = Callable[[Array], Array]


@dataclass(frozen=True)
class Likelihood:
    """A family with each split's first intercepts. One against the rest, each class is a split."""

    family: BaseFamily
    encode: Encode
    # Which of the separate models each split is. Every array has a row per split.
    models: Indices
    intercepts: Array
    # The sign of each intercept that has no finite optimum.
    infinite: Array

    @classmethod
    def of(
        cls,
        family: BaseFamily,
        encode: Encode,
        y: Array,
        offsets: Array | None,
        shares: Array,
        fit_intercept: bool,
    ) -> "Likelihood":
        """Find each split's first intercepts. ``shares`` has each fold's training weights."""
        targets = encode(y)
        folds, models = np.divmod(
            np.arange(len(shares) * len(targets), dtype=np.intp), len(targets)
        )
        intercepts = np.zeros((len(models), targets.shape[1]))
        infinite = np.zeros(intercepts.shape)
        if not fit_intercept:
            return cls(family, encode, models, intercepts, infinite)
        offsets = np.zeros(len(y)) if offsets is None else offsets
        for k in range(len(models)):
            model_targets = targets[models[k]]
            rows = np.flatnonzero(shares[folds[k]])
            best = family.null_intercepts(
                model_targets[:, rows], offsets[rows], shares[folds[k], rows]
            )
            infinite[k] = np.sign(best) * np.isinf(best)
            if infinite[k].any():
                overall = family.null_intercepts(model_targets, offsets, np.ones(len(offsets)))
                ruled_out = np.where(np.isinf(overall), 0.0, overall) + _RULED_OUT * infinite[k]
                best = np.where(infinite[k], ruled_out, best)
            intercepts[k] = best
        return cls(family, encode, models, intercepts, infinite)

    def take(self, splits: Indices) -> "Likelihood":
        return replace(
            self,
            models=self.models[splits],
            intercepts=self.intercepts[splits],
            infinite=self.infinite[splits],
        )

    def loss(
        self,
        y: Array,
        offsets: Array | None,
        training: Array,
        validation: Array,
        totals: Array | None = None,
    ) -> Loss:
        """Return the loss on some rows, of which each split has these shares."""
        targets = self.encode(y)
        targets = targets[self.models] if len(targets) > 1 else targets
        shifts = self.intercepts[..., None] + (0.0 if offsets is None else offsets)
        if self.infinite.any():
            shifts = shifts + _INFINITE * self.infinite[..., None] * (training[:, None] > 0)
        if self.family.is_quadratic:
            # Taking the mean off first keeps the digits of targets far from zero.
            targets = targets - shifts
            shifts = np.zeros((1, 1, 1))
        elif shifts.shape[1] > 1:
            shifts = np.broadcast_to(shifts, (len(shifts), *targets.shape[1:]))
        observations = Observations(
            targets.reshape(len(targets), -1),
            shifts.reshape(len(shifts), -1),
            training,
            self.family.validation_factor * validation,
            totals,
        )
        return self.family.loss(observations)
