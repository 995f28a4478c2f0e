"""Scoring a frame by each export. POSTGRES may name a server to test on, as a connection string."""

import json
import os
import sqlite3

import duckdb
import numpy as np
import pandas as pd

from tests.export.scorer import score

DIALECTS = ["sqlite", "duckdb", *["postgres"] * ("POSTGRES" in os.environ)]
_TYPES = {"b": "BOOLEAN", "i": "BIGINT", "u": "BIGINT", "f": "DOUBLE PRECISION", "m": "INTERVAL"}


def predictions(model, X):
    method = getattr(model, "predict_proba", model.predict)
    return method(X).reshape(len(X), -1)


def plain_rows(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def by_scorer(model, X):
    X = X.copy()
    for name in X.select_dtypes(["datetime", "datetimetz"]):
        X[name] = (pd.to_datetime(X[name], utc=True) - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(
            "1D"
        )
    document = json.loads(model.to_json())
    return np.array([score(document, row) for row in plain_rows(X)])


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def _type_of(column):
    dtype = column.cat.categories.dtype if column.dtype == "category" else column.dtype
    if dtype.kind == "M":
        return "TIMESTAMPTZ" if getattr(dtype, "tz", None) else "TIMESTAMP"
    return "REAL" if dtype == np.float32 else _TYPES.get(dtype.kind, "TEXT")


def in_database(frame, dialect, query, table="rows", types=None):
    """Store a frame in a new table, and return the names and the rows that a query gives."""
    if dialect == "postgres":
        import psycopg

        connection = psycopg.connect(os.environ["POSTGRES"], cursor_factory=psycopg.RawCursor)
    else:
        connection = (duckdb if dialect == "duckdb" else sqlite3).connect(":memory:")
    types = {name: _type_of(frame[name]) for name in frame} | (types or {})
    declared = ", ".join(f"{quoted(name)} {kind}" for name, kind in types.items())
    rows = plain_rows(frame)
    if dialect == "sqlite":
        rows = [
            [str(cell) if isinstance(cell, pd.Timestamp) else cell for cell in row] for row in rows
        ]
    cursor = connection.cursor()
    cursor.execute(f"CREATE TEMPORARY TABLE {quoted(table)} ({declared})")
    marks = ", ".join("?" if dialect == "sqlite" else f"${j + 1}" for j in range(len(types)))
    cursor.executemany(f"INSERT INTO {quoted(table)} VALUES ({marks})", rows)
    found = cursor.execute(query).fetchall()
    names = [column[0] for column in cursor.description]
    connection.close()
    return names, found


def by_sql(model, X, dialect, table="rows", types=None):
    query = model.to_sql(table, dialect, keep=["key"])
    rows = in_database(X.assign(key=range(len(X))), dialect, query, table, types)[1]
    return np.array(sorted(rows), dtype=float)[:, 1:]
