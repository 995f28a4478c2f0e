"""What every kind of y offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sized
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from sklearn.model_selection import check_cv

from .._columns.reader import Reader
from .._data.folds import Folds, Shuffled, consecutive_folds, given_folds
from .._data.limits import Job
from .._data.rows import Rows
from .._fitting.solving import Setup, tune
from .._loss.base import BaseFamily
from .._loss.likelihood import Encode
from .._newton.run import Settings
from .._search.outcome import Outcome
from .._typing import Array, Indices


class Owned(Protocol):
    """Coefficients, each of which belongs to the term at a place in ``owners``."""

    @property
    def reader(self) -> Reader: ...

    @property
    def owners(self) -> Indices: ...


class PerRow(NamedTuple):
    """The checked arguments that have an entry for each row of X, or of X_val."""

    y: Any
    weights: Any
    offsets: Any
    groups: Any
    # The code of each row's stratum.
    strata: Any
    # What follows the arguments' names: "_val" for a validation set.
    suffix: str
    # What the caller's weights have been divided by.
    unit: float = 1.0


@dataclass(frozen=True)
class Target(ABC):
    """A task's y: its check, its loss, its folds, its diagnosis and its predictions.

    The fields are plain data. They begin as the estimator's parameters, and each step of a fit that
    learns something of y returns a new target.
    """

    # The name under which a fitted model stores it.
    task: ClassVar[str]
    # Whether the weights' unit matters, and not just their ratios.
    keeps_weights_unit: ClassVar[bool] = False

    def description(self) -> dict[str, Any]:
        stored = [own.name for own in fields(self) if own.compare]
        return {"task": self.task} | {name: getattr(self, name) for name in stored}

    @property
    @abstractmethod
    def family(self) -> BaseFamily:
        """What makes the loss."""

    @property
    @abstractmethod
    def encode(self) -> Encode:
        """What turns the y of ``rows`` into the family's targets. It is sent to every worker."""

    @property
    def shares_features(self) -> bool:
        """Whether a feature is kept in all outputs or in none."""
        return True

    @property
    def response_name(self) -> str:
        """What the linear predictor is, for the axis of a picture."""
        return {"identity": "y", "log": "log(mean)", "logit": "the log odds"}[self.family.link]

    @property
    def ratio_name(self) -> str:
        """What the exponential of an effect is, if the link is a logarithm."""
        return "ratio of means" if self.family.link == "log" else "odds ratio"

    @abstractmethod
    def checked(self, y: Any, name: str) -> Any:
        """Return y as an array, or raise an error that says what is wrong with it."""

    @abstractmethod
    def rows(self, X: Any, given: PerRow) -> tuple["Target", Rows]:
        """Return the target with what the training rows teach it, and the rows for the solver."""

    def check_offset(self, offset: Any) -> None:  # noqa: B027
        """Refuse an offset that has no meaning for this target."""

    @abstractmethod
    def kinds(self, rows: Rows) -> Any:
        """Return a small number for each row's kind of y, such as its class. Some may be rare."""

    @abstractmethod
    def folds(self, cv: Any, rows: Rows, given: PerRow, job: Job) -> Folds: ...

    def tune(self, setup: Setup, settings: Settings) -> tuple[Setup, Outcome]:
        """Return the problem that was solved in the end, and its solution."""
        return setup, tune(setup.problem, settings)

    @abstractmethod
    def diagnose(self, setup: Setup, outcome: Outcome, terms: Owned, cv: Any) -> list[str]:
        """Return a warning if y makes the tuning meaningless, as a split without a class does."""

    def finished(self, setup: Setup, coefs: Array, shift: Any = 0.0) -> "Target":
        """Return the target with what predictions need beside the final ``coefs``.

        The stored terms add up to ``shift`` less than those coefficients give.
        """
        return self

    def shaped(self, coefs: Array, intercepts: Array) -> tuple[Array, Any]:
        """Return ``coef_`` and ``intercept_``, given one row for each output."""
        return (coefs, intercepts) if len(coefs) > 1 else (coefs[0], float(intercepts[0]))


def split(
    cv: Any, rows: Rows, kinds: Any, labels: Any, groups: Any, job: Job, has_classes: bool
) -> Folds:
    """Return the folds. An integer is stratified by ``kinds``, and a splitter gets ``labels``."""
    if groups is not None and len(groups) != len(labels):
        raise ValueError(f"groups has {len(groups)} entries, but X has {len(labels)} rows.")
    if isinstance(cv, Shuffled):
        return cv.folds(rows, kinds, groups)
    pairs: Any = 5 if cv is None else cv
    if isinstance(pairs, Integral) and int(pairs) > 1 and groups is None:
        job.check(int(pairs))
        # scikit-learn has its own messages for a class that is too rare.
        least = int(pairs) if has_classes else 1
        folds = consecutive_folds(rows, kinds, int(pairs), least)
        if folds:
            return folds
    # check_cv would make a list of all the folds in an iterable.
    if hasattr(cv, "split") or not isinstance(cv, Iterable):
        labels = np.asarray(labels) if has_classes else labels
        splitter = check_cv(cv, labels, classifier=has_classes)
        if hasattr(splitter, "get_n_splits"):
            job.check(splitter.get_n_splits(rows.X, labels, groups))
        pairs = splitter.split(rows.X, labels, groups)
    elif isinstance(pairs, Sized):
        job.check(len(pairs))
    return given_folds(rows, pairs, job.check)
