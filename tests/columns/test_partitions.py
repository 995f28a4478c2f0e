"""The rows of Dask inputs are paired rightly, or refused."""

import gc
import os
import tempfile

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import LeaveOneGroupOut

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor
from tests.problems import regression

X, y = regression(120, 4, noise=0.1)
FRAME, TARGET = pd.DataFrame(X).add_prefix("x"), pd.Series(y)
ORDER = np.random.default_rng(0).permutation(120)
WHOLE = dd.from_pandas(FRAME.assign(y=y, key=ORDER % 7), 4)


def files(table, count=4):
    """Return a table as a folder of files gives it, each with an index of its own."""
    parts = [table.iloc[rows].reset_index(drop=True) for rows in np.split(np.arange(120), count)]
    return dd.from_map(lambda number: parts[number], range(count), meta=parts[0][:0])


def apart(frame):
    return frame[list(FRAME)], frame["y"]


PAIRED = {
    "files": lambda: (files(FRAME), files(TARGET)),
    "other partitions": lambda: (dd.from_pandas(FRAME, 3), dd.from_pandas(TARGET, 5)),
    "by label": lambda: (dd.from_pandas(FRAME, 3), dd.from_pandas(TARGET[ORDER], 3, sort=False)),
    "filtered": lambda: (WHOLE[WHOLE["key"] > 0][list(FRAME)], WHOLE["y"]),
    "shuffled": lambda: apart(WHOLE.shuffle("key").reset_index(drop=True)),
    "repeated labels": lambda: apart(WHOLE.set_index("key")),
    "an empty partition": lambda: apart(WHOLE.map_partitions(lambda part: part[part.index >= 30])),
    "pandas y": lambda: (files(FRAME), TARGET),
    "pandas X": lambda: (FRAME, dd.from_pandas(TARGET, 3)),
    "unsorted": lambda: (dd.from_pandas(FRAME.loc[ORDER], 3, sort=False), TARGET[ORDER]),
}
UNPAIRED = {
    "files of other sizes": lambda: (files(FRAME), files(TARGET, 3)),
    "files and one table": lambda: (files(FRAME), dd.from_pandas(TARGET, 4)),
    "X has sorted itself": lambda: (dd.from_pandas(FRAME.loc[ORDER], 3), TARGET[ORDER]),
    "y has sorted itself": lambda: (FRAME.loc[ORDER], dd.from_pandas(TARGET[ORDER], 3)),
    "a label is lacking": lambda: (dd.from_pandas(FRAME, 3), dd.from_pandas(TARGET[1:], 3)),
}


@pytest.mark.parametrize("case", PAIRED)
def test_rows_that_can_be_paired_are(case):
    model = BilevelLpRegressor(cv=3).fit(*PAIRED[case]())
    assert model.score(FRAME, y) > 0.99 and model.score(*PAIRED[case]()) > 0.99


@pytest.mark.parametrize("case", UNPAIRED)
def test_rows_that_cannot_be_paired_are_refused(case):
    model = BilevelLpRegressor(cv=3).fit(FRAME, y)
    table, column = UNPAIRED[case]()
    for call in (model.fit, model.score, lambda X, y: model.predict(X, offset=y)):
        with pytest.raises(ValueError, match="cannot be paired"):
            call(table, column)


def test_integer_ids_keep_all_their_bits():
    ids = 2**60 + np.arange(120)
    table = FRAME.assign(shop=2**60 + ORDER % 3, y=2**60 + (y > 1), site=2**60 + ids % 4)
    frame = dd.from_pandas(table, 3)
    model = BilevelLpClassifier(cv=LeaveOneGroupOut(), categorical_features=["shop"])
    model.set_params(lambda_bounds=(None, (0.01, None)))
    model.fit(frame[[*FRAME, "shop"]], frame["y"], groups=frame["site"])
    assert model.split_coefs_.shape == (4, 7) and model.classes_.tolist() == ids[:2].tolist()


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="counts open files as Linux does")
def test_partitions_on_disk_hold_no_file_open(monkeypatch, tmp_path):
    monkeypatch.setattr("sklearn_bilevel._columns.spills._SPILLED_BYTES", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    counts = []

    def count_files(*arguments):
        counts.append((len(os.listdir("/proc/self/fd")), len(os.listdir(tmp_path))))
        return []

    monkeypatch.setattr("sklearn_bilevel._estimators.linear.diagnosed", count_files)
    before = len(os.listdir("/proc/self/fd"))
    BilevelLpRegressor(cv=3).fit(dd.from_pandas(FRAME, 60), y)
    assert counts[0][0] < before + 10 and counts[0][1] == 60 and not os.listdir(tmp_path)


@pytest.mark.parametrize("n_classes", [1, 2])
def test_partitions_leave_the_disk_when_fit_returns_or_raises(n_classes, monkeypatch, tmp_path):
    monkeypatch.setattr("sklearn_bilevel._columns.spills._SPILLED_BYTES", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    gc.disable()
    try:
        BilevelLpClassifier(cv=2).fit(dd.from_pandas(FRAME, 3), np.arange(len(y)) % n_classes)
    except ValueError:
        assert n_classes == 1 and not os.listdir(tmp_path)
    else:
        assert n_classes == 2 and not os.listdir(tmp_path)
    finally:
        gc.enable()


def test_score_pairs_a_dask_table_with_a_lazy_polars_y():
    model = BilevelLpRegressor().fit(X, y)
    score = model.score(da.from_array(X, chunks=(60, 4)), pl.LazyFrame({"y": y}))
    assert score == pytest.approx(model.score(X, y))
