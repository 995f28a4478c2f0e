"""In least squares with several outputs, those share their design, and so their Hessian."""

from .._cached import cached_property
from .._design.views import Outputs
from .._linalg.shared import Shared
from .._linalg.symmetric import Explicit, Symmetric
from .._loss.base import Expansion
from .._loss.row_sum import OutputSum
from .._threads import Mapper
from .._typing import Array, Indices
from .kernel_models import KernelModels, OnOutputs
from .linear import LinearSplits
from .ridged import Ridge


class SharedSplits(LinearSplits):
    """Splits with several outputs on one design. ``first`` has the first output alone."""

    loss: OutputSum

    def __init__(
        self, design: Outputs, loss: OutputSum, ridge: Ridge, n_weights: int, map_splits: Mapper
    ) -> None:
        super().__init__(design, loss, ridge, n_weights, map_splits)
        first_ridge = Ridge(*(whole[:, : design.design.shape[1]] for whole in ridge))
        self.first = LinearSplits(design.design, loss.first, first_ridge, n_weights, map_splits)

    def take(self, kept: Indices) -> "SharedSplits":
        """Keep some coefficients, which must be of the same features in every output."""
        count = self.loss.n_outputs
        design = Outputs(self.first.design.take_each(kept[:, : kept.shape[1] // count]), count)
        ridge = self._ridge.take(kept)
        return SharedSplits(design, self.loss, ridge, self.n_weights, self.map_splits)

    def kernel_models(self) -> KernelModels:
        return OnOutputs(self)

    @cached_property
    def _constant_blocks(self) -> list[Symmetric]:
        first = self.first
        matrices = first.gram_matrices
        grams = first._constant_blocks if matrices is None else list(map(Explicit, matrices))
        return [Shared(gram, first.shape[1], self.loss.n_outputs) for gram in grams]

    def loss_hessians(self, training: Expansion) -> Array | list[Symmetric]:
        return self._constant_blocks
