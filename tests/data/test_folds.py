import dask.array as da
import numpy as np
import pytest
from sklearn.model_selection import KFold, StratifiedKFold

from sklearn_bilevel._data import chunks
from sklearn_bilevel._data.folds import consecutive_folds, given_folds
from sklearn_bilevel._data.rows import Rows


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("n_strata", [1, 4])
def test_consecutive_folds_are_scikit_learn_s(n_strata, is_lazy, monkeypatch):
    monkeypatch.setattr(chunks, "MIN_CHUNK", 10)
    strata = np.random.default_rng(1).integers(n_strata, size=103)
    columns = strata[:, None], strata, np.ones(103)
    if is_lazy:
        columns = [da.from_array(own, ((40, 0, 3, 60), *own.shape[1:])) for own in columns]
    patterns = np.asarray(consecutive_folds(Rows(*columns), columns[1], 5, 5).tables[0].patterns)
    splitter = StratifiedKFold() if n_strata > 1 else KFold()
    for number, (_, validation) in enumerate(splitter.split(strata, strata)):
        np.testing.assert_array_equal(np.flatnonzero(patterns == number), validation)


def test_cells_keep_how_often_each_split_takes_each_row():
    pairs = np.random.default_rng(0).integers(50, size=(7, 2, 40))
    folds = given_folds(Rows(np.ones((50, 1)), np.ones(50), np.ones(50)), pairs, lambda count: None)
    for parts, counts in zip(pairs.swapaxes(0, 1), (folds.training, folds.validation), strict=True):
        expected = [np.bincount(part, minlength=50) for part in parts]
        np.testing.assert_array_equal(counts[:, folds.tables[0].patterns], expected)
