"""An additive model as one SELECT, which is made of these nested steps.

1. ``cells`` reads each column as a float or a text, in ``x0``, ``x1`` and so on.
2. ``located`` adds up the columns' own terms, and finds each position on the axes of the pairs.
3. ``scores`` adds the pairs, which it interpolates in arrays.
4. The outermost step undoes the link.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from .._columns.levels import Level, as_level, parsed
from .._model.fitted import FittedModel
from .._parameters import check_choice
from .._terms.axis import Axis
from .._typing import Array
from .dialects import DIALECTS, Dialect, identifier, number
from .json_writing import link_of
from .tables import EffectTable, effect_tables

_SECONDS_PER_DAY = 86_400.0
# PostgreSQL raises an error where exp overflows or underflows.
_MAX_EXPONENT = 700
# SQLite limits the depth of an expression, so a long sum is a sum of sums of this length.
_SUM_LENGTH = 50
# Floats hold all whole numbers up to this.
_EXACT = 2**53
_FLAGS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_FLAG_TEXTS: dict[Any, list[str]] = {1: ["true"], 0: ["false"]}
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def to_sql(model: FittedModel, table: Any, dialect: str, keep: Any) -> str:
    sql = DIALECTS[check_choice(dialect, "dialect", list(DIALECTS))]
    source, keep = _names(table, "table"), _names(keep, "keep")
    if not source:
        raise ValueError("table must be the name of a table.")
    tables = [own for own in effect_tables(model) if own.effects.any()]
    used = {axis.column for own in tables for axis in own.axes} | {model.offset_column}
    columns = _Columns(model, sql)
    inputs = [j for j in range(model.reader.width) if j in used]
    _check_distinct(sql, [*map(model.reader.name, range(model.reader.width))], inputs)
    keys = [f"k{i}" for i in range(len(keep))]

    cells = [f"source.{identifier(name)} AS {key}" for name, key in zip(keep, keys, strict=True)]
    cells += [f"{columns.read(j)} AS x{j}" for j in inputs]
    query = _select(cells or ["1"], ".".join(map(identifier, source)) + " AS source")

    singles = [own for own in tables if len(own.axes) == 1]
    pairs = [own for own in tables if len(own.axes) == 2]
    located = []
    for k, intercept in enumerate(np.atleast_1d(model.intercepts)):
        parts = [f"CAST({number(intercept)} AS {sql.double})"]
        parts += [] if model.offset_column is None else [f"x{model.offset_column}"]
        parts += [columns.interpolated(own.axes[0], own.effects[k], 0.0) for own in singles]
        located.append(f"{_sum(parts)} AS score{k}")
    n_outputs = len(located)
    for axis in {axis.column: axis for own in pairs for axis in own.axes}.values():
        position = columns.interpolated(axis, np.arange(float(axis.n_nodes)), axis.n_nodes)
        located.append(f"CAST({position} AS {sql.double}) AS p{axis.column}")
    query = _select([*keys, *located], f"({query}{sql.fence}) AS cells")
    if pairs:
        query = _with_pairs(sql, f"({query}{sql.fence}) AS located", keys, pairs, n_outputs)

    kept = [f"scores.{key} AS {identifier(name)}" for name, key in zip(keep, keys, strict=True)]
    return _select([*kept, *_predictions(model, n_outputs)], f"({query}{sql.fence}) AS scores")


def _names(given: Any, argument: str) -> list[str]:
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if not all(isinstance(name, str) and name for name in names):
        raise ValueError(f"{argument} must be a name or a list of names; got {given!r}.")
    return names


def _check_distinct(sql: Dialect, names: list[str], inputs: list[int]) -> None:
    alike: dict[Any, list[str]] = {}
    for name in names:
        alike.setdefault(sql.same_name(name), []).append(name)
    for j in inputs:
        if len(same := alike[sql.same_name(names[j])]) > 1:
            raise ValueError(f"This database cannot tell the columns {same} apart. Rename them.")


def _select(columns: Iterable[str], source: str) -> str:
    return "SELECT\n  " + ",\n  ".join(columns) + f"\nFROM {source}"


def _sum(parts: Sequence[str]) -> str:
    if len(parts) <= _SUM_LENGTH:
        return "\n  + ".join(parts)
    starts = range(0, len(parts), _SUM_LENGTH)
    return _sum([f"({_sum(parts[first : first + _SUM_LENGTH])})" for first in starts])


def _case(branches: Iterable[tuple[str, str]], otherwise: str) -> str:
    lines = [f"WHEN {condition} THEN {value}" for condition, value in branches]
    return "\n    ".join(["CASE", *lines, f"ELSE {otherwise} END"])


class _Columns:
    """How a database reads the model's columns, and looks their values up."""

    def __init__(self, model: FittedModel, sql: Dialect) -> None:
        self._model, self._reader, self._sql = model, model.reader, sql

    def read(self, j: int) -> str:
        """Qualify the name, or SQLite would take one that its table lacks for a text."""
        reader, sql = self._reader, self._sql
        cell = f"source.{identifier(reader.name(j))}"
        if j in reader.times:
            return f"{sql.as_seconds(cell, reader.times[j])} / {number(_SECONDS_PER_DAY)}"
        if j in reader.levels and not _are_numbers(reader.levels[j]):
            return sql.as_text(self._respelt(cell, reader.levels[j]))
        values = reader.levels.get(j, getattr(self._model.terms[j], "knots", None))
        if values is None or not set(values) <= {0, 1, None}:
            return sql.as_number(cell)
        # A flag may be stored as a boolean, which PostgreSQL turns into no float.
        text = f"CAST({cell} AS TEXT)"
        flags = "WHEN 'true' THEN 1 WHEN 'false' THEN 0"
        return f"CASE lower({text}) {flags} ELSE {sql.as_number(text)} END"

    def _respelt(self, cell: str, levels: list[Level]) -> str:
        """A database may hold levels such as "01" or "yes" as numbers or flags. Undo that."""
        sql, text = self._sql, f"CAST({cell} AS TEXT)"
        meanings = {
            level: _FLAGS.get(level.lower(), parsed(level))
            for level in levels
            if isinstance(level, str)
        }
        numbers = {
            level: meant for level, meant in meanings.items() if isinstance(meant, int | Decimal)
        }
        counts = Counter(numbers.values())
        branches = []
        for level, meant in numbers.items():
            if counts[meant] == 1:
                spellings = {str(as_level(meant)), str(float(meant)), *_FLAG_TEXTS.get(meant, ())}
                branches.append(
                    (f"{text} IN ({', '.join(map(sql.text, sorted(spellings)))})", sql.text(level))
                )
        return (
            _case([(sql.is_number_or_flag(cell), _case(branches, text))], text)
            if branches
            else cell
        )

    def interpolated(self, axis: Axis, values: Array, unknown: float) -> str:
        """Return the function that has these values at the nodes, and else is ``unknown``."""
        x, values = f"x{axis.column}", np.append(values, unknown)
        levels = self._reader.levels.get(axis.column)
        if levels is not None:
            positions = axis.positions(np.arange(float(len(levels))))
            by_level = np.interp(positions, np.arange(len(values)), values)
            conditions = self._conditions(x, levels)
            return _case(zip(conditions, map(number, by_level), strict=True), number(unknown))
        knots = axis.knots
        assert knots is not None
        branches = [(f"{x} IS NULL", number(values[len(knots)]))]
        branches.append((f"{x} <= {number(knots[0])}", number(values[0])))
        for low, high, value, following in zip(knots, knots[1:], values, values[1:], strict=False):
            share = f"({x} - {number(low)}) / {number(high - low)}"
            line = f"{number(value)} + {share} * {number(following - value)}"
            branches.append((f"{x} < {number(high)}", line))
        return _case(branches, number(values[len(knots) - 1]))

    def _conditions(self, x: str, levels: list[Level]) -> list[str]:
        """Return the test for each level. It may have other spellings, unless those are levels."""
        spell: Any = number if _are_numbers(levels) else lambda level: self._sql.text(str(level))
        taken = {spell(level) for level in levels if level is not None}

        def condition(level: Level) -> str:
            if level is None:
                return f"{x} IS NULL"
            others = [spell(own) for own in _other_spellings(level) if spell(own) not in taken]
            return (
                f"{x} IN ({', '.join([spell(level), *others])})"
                if others
                else f"{x} = {spell(level)}"
            )

        return list(map(condition, levels))


def _are_numbers(levels: list[Level]) -> bool:
    return all(
        level is None or (not isinstance(level, str) and abs(level) < _EXACT) for level in levels
    )


def _other_spellings(level: Level) -> list[Level]:
    """A float may be stored in four bytes, and a date with its midnight."""
    if isinstance(level, float) and abs(level) < _EXACT:
        return [float(np.float32(level))]
    return [f"{level} 00:00:00"] if isinstance(level, str) and _DATE.fullmatch(level) else []


def _with_pairs(
    sql: Dialect, located: str, keys: list[str], pairs: list[EffectTable], n_outputs: int
) -> str:
    """Add the pairs. Two more lines and columns of zeros serve the values that have no node."""
    arrays, sums = [], [[f"score{k}"] for k in range(n_outputs)]
    for i, (_, axes, effects) in enumerate(pairs):
        padded = np.pad(effects, ((0, 0), (0, 2), (0, 2)))
        arrays.append(f"{sql.array(padded.ravel())} AS pair{i}")
        width = padded.shape[2]
        a, b = (axis.column for axis in axes)
        for k, parts in enumerate(sums):
            corners = [
                f"{first} * {second} * "
                + sql.entry(
                    f"pair{i}", f"{width} * n{a} + n{b} + {k * padded[0].size + down + right}"
                )
                for down, first in ((0, f"(1 - f{a})"), (width, f"f{a}"))
                for right, second in ((0, f"(1 - f{b})"), (1, f"f{b}"))
            ]
            parts.append("(" + "\n    + ".join(corners) + ")")
    # Each position is the node below it, plus a fraction.
    nodes = [*keys, *(parts[0] for parts in sums)]
    for j in sorted({axis.column for pair in pairs for axis in pair.axes}):
        nodes += [f"{sql.floor(f'p{j}')} AS n{j}", f"p{j} - {sql.floor(f'p{j}')} AS f{j}"]
    constants = "SELECT\n  " + ",\n  ".join(arrays)
    source = f"({constants}{sql.fence}) AS pairs\n"
    source += f"CROSS JOIN ({_select(nodes, located)}{sql.fence}) AS nodes"
    return _select([*keys, *(f"{_sum(parts)} AS {parts[0]}" for parts in sums)], source)


def _predictions(model: FittedModel, n_outputs: int) -> list[str]:
    scores, link = [f"scores.score{k}" for k in range(n_outputs)], link_of(model)
    if model.target.task != "classes":
        score = scores[0]
        means = {"identity": score, "log": _exp(score), "logit": f"1 / (1 + {_exp(f'-{score}')})"}
        return [f"{means[link]} AS prediction"]
    scores = scores if link == "softmax" else ["0", *scores]
    shares = [
        f"1 / ({_sum(['1', *(_exp(f'({other} - {own})') for other in scores if other != own)])})"
        for own in scores
    ]
    names = [identifier(f"probability_{label}") for label in model.target.classes.tolist()]
    return [f"{share} AS {name}" for share, name in zip(shares, names, strict=True)]


def _exp(value: str) -> str:
    limit = _MAX_EXPONENT
    limits = f"WHEN {value} > {limit} THEN {limit} WHEN {value} < -{limit} THEN -{limit}"
    return f"exp(CASE {limits} ELSE {value} END)"
