"""An estimator's ``cv`` becomes its folds here."""

from collections.abc import Iterable, Sized
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from .._data.folds import Folds, consecutive_folds, given_folds
from .._data.limits import Job
from .._data.rows import Rows


def split(estimator: Any, rows: Rows, strata: Any, labels: Any, groups: Any, job: Job) -> Folds:
    """Return the folds. An integer is stratified by ``strata``, and a splitter gets ``labels``."""
    if groups is not None and len(groups) != len(labels):
        raise ValueError(f"groups has {len(groups)} entries, but X has {len(labels)} rows.")
    pairs: Any = 5 if estimator.cv is None else estimator.cv
    if isinstance(pairs, Integral) and int(pairs) > 1 and groups is None:
        job.check(int(pairs))
        # scikit-learn has its own messages for a class that is too rare.
        least = int(pairs) if is_classifier(estimator) else 1
        folds = consecutive_folds(rows, strata, int(pairs), least)
        if folds:
            return folds
    # check_cv would make a list of all the folds in an iterable.
    if hasattr(estimator.cv, "split") or not isinstance(estimator.cv, Iterable):
        labels = np.asarray(labels) if is_classifier(estimator) else labels
        splitter = check_cv(estimator.cv, labels, classifier=is_classifier(estimator))
        if hasattr(splitter, "get_n_splits"):
            job.check(splitter.get_n_splits(rows.X, labels, groups))
        pairs = splitter.split(rows.X, labels, groups)
    elif isinstance(pairs, Sized):
        job.check(len(pairs))
    return given_folds(rows, pairs, job.check)
