"""On these splits a point costs a pass, and gives a quadratic model of both losses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._linalg.symmetric import Symmetric
from .._splits.base import Point
from .._splits.kernel_models import KernelModels
from .._splits.ridged import Ridge, RidgedSplits
from .._typing import Array, Indices
from .grams import objects
from .passes import Stream
from .quadratic import ExpandedPoint, Model, Quadratics, QuadraticSplits, Units, hessian_blocks


class StreamedSplits(RidgedSplits):
    """Splits that read a stream. Its coefficients are theirs, padded and times ``scales``."""

    finest_tolerance = QuadraticSplits.finest_tolerance

    def __init__(
        self,
        stream: Stream,
        scales: Array,
        units: Units,
        ridge: Ridge,
        n_weights: int,
        kept: Indices | None = None,
    ) -> None:
        super().__init__(ridge, n_weights, stream.mapper)
        self.stream = stream
        self.is_quadratic = stream.reader.likelihood.family.is_quadratic
        self.curvatures, self.spreads, self.n_rows, self.least_validation_loss = units
        self._units = units
        self._scales = scales
        self._kept = kept
        self._last: StreamedPoint | None = None
        # Those of least squares, which are formed once.
        self._hessians: Array | None = None

    @classmethod
    def measured(
        cls,
        stream: Stream,
        scales: Array,
        moments: tuple[Array, Array],
        n_rows: int,
        ridge: Ridge,
        n_weights: int,
    ) -> "StreamedSplits":
        """Take the units from a pass at zero, as if the columns had lost their means.

        ``moments`` are those means, and the mean squares that the columns would then have.
        """
        family = stream.reader.likelihood.family
        means, squares = moments
        units = Units(np.zeros(scales.shape), np.ones(len(scales)), n_rows, family.least_value)
        splits = cls(stream, scales, units, ridge, n_weights)
        null = splits.at(splits.origin)
        units.spreads[:] = np.sqrt(2 * np.abs(null.loss_values)) + (null.loss_values == 0)
        if family.typical_curvature:
            units.curvatures[:] = family.typical_curvature * squares * scales**2
            return splits
        units.curvatures[:] = null.loss_curvatures()
        width = stream.reader.layout.width
        for ones in (
            range(width - 1, scales.shape[1], width) if stream.reader.layout.has_ones else ()
        ):
            features = slice(ones - width + 1, ones)
            shifts = means[:, :-1] * scales[:, features]
            rows = np.array([_row(hessian, ones) for hessian in null.training.hessians])
            units.curvatures[:, features] += shifts * (
                shifts * rows[:, [ones]] - 2 * rows[:, features]
            )
        np.maximum(units.curvatures, 0.0, out=units.curvatures)
        splits._hold(null.training)
        return splits

    def at(self, coefs: Array) -> "StreamedPoint":
        if self._last is None or not np.array_equal(coefs, self._last.coefs):
            self._last = StreamedPoint(self, coefs)
        return self._last

    def take(self, kept: Indices) -> "StreamedSplits":
        parts = self._units.take(kept), self._ridge.take(kept), self.n_weights
        places = kept if self._kept is None else np.take_along_axis(self._kept, kept, 1)
        return StreamedSplits(self.stream, self._scales, *parts, places)

    def repeated(self, lams: Sequence[Array]) -> "StreamedSplits":
        """Return the splits once for each of ``lams``, whose ridge they have at a weight of 1."""
        splits = np.tile(np.arange(self.shape[0], dtype=np.intp), len(lams))
        factors = np.concatenate([self.ridge(lam) / 2 for lam in lams])
        ridge = Ridge(factors, 0 * self._ridge.groups[splits], self._ridge.held[splits])
        units = self._units._replace(
            curvatures=self.curvatures[splits], spreads=self.spreads[splits]
        )
        other = StreamedSplits(self.stream.take(splits), self._scales[splits], units, ridge, 2)
        other._hessians = None if self._hessians is None else self._hessians.take(splits, 1)
        return other

    def training_losses(self, candidates: Array) -> Array:
        """Return them all from one pass, which forms no Hessian."""
        splits = np.tile(np.arange(self.shape[0], dtype=np.intp), len(candidates))
        raw = np.concatenate(self.for_stream(candidates))
        sums = self.stream.take(splits).expand(raw, needs_grams=False)
        return sums.values[0].reshape(len(candidates), -1)

    def kernel_models(self) -> KernelModels:
        return _OnPasses([None] * self.shape[0])

    def model_at(self, point: Any) -> QuadraticSplits:
        parts = self._units, self._ridge, self.n_weights, self.map_splits
        return QuadraticSplits(point.model, *parts)

    def for_stream(self, vectors: Array) -> Array:
        if self._kept is not None:
            padded = np.zeros((*vectors.shape[:-1], self._scales.shape[1]))
            np.put_along_axis(padded, np.broadcast_to(self._kept, vectors.shape), vectors, -1)
            vectors = padded
        return (vectors * self._scales).reshape(
            *vectors.shape[:-1], -1, self.stream.reader.layout.width
        )

    def expand(self, coefs: Array) -> tuple[Model, Array]:
        """Make a pass. Return the model, and the largest size of each split's predictor."""
        raw = self.for_stream(coefs)
        sums = self.stream.expand(raw, needs_grams=self._hessians is None)
        hessians = self._hessians
        if hessians is None:
            hessians = _assembled(sums.grams, self._scales, raw.shape[1])
        self._hessians = hessians if self.is_quadratic else None
        gradients = sums.gradients.reshape(2, *self._scales.shape) * self._scales
        losses = list(map(Quadratics, sums.values, gradients, hessians))
        if self._kept is not None:
            losses = [loss.take(self._kept) for loss in losses]
        self._hold(losses[0])
        return Model(coefs, losses[0], losses[1], self.is_quadratic), sums.reach

    def _hold(self, training: Quadratics) -> None:
        """Give the Hessians the curvature that fixes the loss's gauge."""
        for k, curvatures in enumerate(
            self.curvatures * self._ridge.held if self._ridge.held.any() else ()
        ):
            added = (
                sparse.csr_array(sparse.diags(curvatures))
                if training.is_sparse
                else np.diag(curvatures)
            )
            training.hessians[k] = training.hessians[k] + added


class _OnPasses(KernelModels):
    """The pass that evaluates a point has brought its model along."""

    def expand(self, point: Any, splits: list[int]) -> None:
        self.quadratics = point.model.for_kernels()


def _assembled(grams: Array, scales: Array, n_outputs: int) -> Array:
    """Return both losses' Hessians from the Gram matrices of their pairs of outputs."""
    pairs = np.zeros((n_outputs, n_outputs), dtype=np.intp)
    upper = np.triu_indices(n_outputs)
    pairs[upper] = pairs.T[upper] = np.arange(len(upper[0]), dtype=np.intp)
    if grams.dtype != object:
        grams = np.tril(grams) + np.tril(grams, -1).swapaxes(1, 2)
    blocks = grams.reshape(2 * len(scales), -1, *grams.shape[1:])[:, pairs]
    if grams.dtype != object:
        hessians = np.ascontiguousarray(blocks.swapaxes(2, 3)).reshape(2, *scales.shape, -1)
        hessians *= scales[:, None] * scales[..., None]
        return hessians
    matrices = []
    for pair_blocks, scale in zip(blocks, np.tile(scales, (2, 1)), strict=True):
        matrix = sparse.csr_array(sparse.bmat(pair_blocks, format="csr"))
        matrix.data *= scale[matrix.indices] * scale.repeat(np.diff(matrix.indptr))
        matrices.append(matrix)
    return objects(matrices).reshape(2, -1)


def _row(matrix: Any, number: int) -> Array:
    return matrix[[number]].toarray()[0] if sparse.issparse(matrix) else matrix[number]


class StreamedPoint(ExpandedPoint):
    splits: StreamedSplits

    def __init__(self, splits: StreamedSplits, coefs: Array) -> None:
        self.splits = splits
        self.coefs = coefs

    @cached_property
    def _pass(self) -> tuple[Model, Array]:
        return self.splits.expand(self.coefs)

    @property
    def model(self) -> Model:
        return self._pass[0]

    @property
    def training(self) -> Quadratics:  # type: ignore[override]
        return self.model.training

    @property
    def validation(self) -> Quadratics:  # type: ignore[override]
        return self.model.validation

    @cached_property
    def loss_hessians(self) -> Array | list[Symmetric]:
        return hessian_blocks(self.training)

    def third_order(self, lam: Array, adjoint: Array, motion: Array) -> Array:
        splits = self.splits
        if splits.is_quadratic:
            return np.zeros((len(motion), len(motion)))
        return splits.stream.third_order(*map(splits.for_stream, (self.coefs, adjoint, motion)))

    def distances(self, other: Point) -> Array:
        """Return a bound from below, which is close if the step is wild."""
        assert isinstance(other, StreamedPoint)
        return np.abs(self._pass[1] - other._pass[1])
