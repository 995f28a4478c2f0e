"""An estimator's ``cv`` becomes its folds here."""

from collections.abc import Iterable, Sized
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .._data.folds import Folds, consecutive_folds, given_folds
from .._data.limits import Job
from .._data.rows import Rows


def split(
    cv: Any, rows: Rows, kinds: Any, labels: Any, groups: Any, job: Job, has_classes: bool
) -> Folds:
    """Return the folds. An integer is stratified by ``kinds``, and a splitter gets ``labels``."""
    if groups is not None and len(groups) != len(labels):
        raise ValueError(f"groups has {len(groups)} entries, but X has {len(labels)} rows.")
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


def folds_by_subject(n_splits: int, groups: Any, events: Any) -> list[tuple[Any, Any]]:
    """Deal whole subjects out to the folds, first those with an event, so that these are even."""
    _, firsts, subjects = np.unique(np.asarray(groups), return_index=True, return_inverse=True)
    if len(subjects) != len(events):
        raise ValueError(f"groups has {len(subjects)} entries, but X has {len(events)} rows.")
    if len(firsts) < n_splits:
        raise ValueError(f"cv={n_splits} needs as many subjects, but groups has {len(firsts)}.")
    turns = np.lexsort((firsts, np.bincount(subjects, events) == 0)).argsort()
    folds = turns[subjects] % n_splits
    return [(folds != k, folds == k) for k in range(n_splits)]
