"""A rule picks one of several candidate models by their validation losses and their sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._search.outcome import Outcome
from .._search.samples import Start, raised
from .._search.settings import TIE
from .._typing import Array


@dataclass(frozen=True, eq=False)
class Candidate:
    """A candidate is the splits' solutions at some weights, and its refit of ``size`` features."""

    start: Start
    losses: Array
    refit: Array
    size: int
    # Whether its supports were chosen beforehand, and not by λ1.
    is_subset: bool = False
    # This is there once the weights that the rule leaves free are tuned and certified.
    outcome: Outcome | None = None

    @property
    def loss(self) -> float:
        return self.outcome.loss if self.outcome else float(self.losses.mean())


class StandardError(Protocol):
    def __call__(self, candidate: Candidate, reference: Candidate | None = None) -> float:
        """Return the standard error of a validation loss, or of its excess over another's."""


class Rule(NamedTuple):
    """``name`` is "min", "1se" or "paired"."""

    name: str
    max_features: float

    def allowed(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        allowed = [candidate for candidate in candidates if candidate.size <= self.max_features]
        if not allowed:
            raise ValueError(
                f"No model within lambda_bounds has at most max_features={self.max_features} "
                f"features; the smallest has {min(candidate.size for candidate in candidates)}. "
                "Raise the upper end of λ1, or max_features."
            )
        return allowed

    def pick(self, candidates: Sequence[Candidate], error: StandardError) -> Candidate:
        """Return the best candidate, or the smallest that is within a standard error of it."""
        allowed = self.allowed(candidates)
        best = least_loss(allowed)
        if self.name == "min":
            return best

        def is_close(candidate: Candidate) -> bool:
            margin = error(candidate, best) if self.name == "paired" else error(best)
            return candidate.loss <= best.loss + margin

        by_size = sorted(allowed, key=lambda candidate: (candidate.size, candidate.loss))
        return next(filter(is_close, by_size))

    def rival(self, candidates: Sequence[Candidate], chosen: Candidate) -> Candidate:
        """Return the candidate that is likeliest to beat the chosen one once it is tuned too."""
        allowed = self.allowed(candidates)
        if self.name == "min":
            return max(allowed, key=lambda candidate: (candidate.size, -candidate.loss))
        return least_loss([rival for rival in allowed if rival.size < chosen.size] or [chosen])


def least_loss(candidates: Sequence[Candidate]) -> Candidate:
    """Return the best candidate. If rounding alone tells some apart, a certified one wins."""
    limit = raised(min(candidate.loss for candidate in candidates), TIE)
    tied = [candidate for candidate in candidates if candidate.loss <= limit]
    return min(reversed(tied), key=lambda candidate: (not candidate.outcome, candidate.size))
