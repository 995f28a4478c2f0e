"""Each term of an additive model is a table of effects, and these are the whole model."""

from typing import Any, NamedTuple

import numpy as np

from .._columns.labels import Labels
from .._columns.reader import Reader
from .._model.effects import as_given, pandas_for
from .._model.fitted import FittedModel
from .._terms.axis import Axis
from .._terms.base import MISSING
from .._terms.tables import axes_of, interpolation
from .._typing import Array


class EffectTable(NamedTuple):
    """A term's ``place`` in the model, and its ``effects`` as outputs × the nodes of each axis."""

    place: int
    axes: list[Axis]
    effects: Array


def effect_tables(model: FittedModel) -> list[EffectTable]:
    """Return the tables of all terms, dropped ones too. An offset, strata and ids have none."""
    coefs, tables = np.atleast_2d(model.coefs), []
    for i, term in sorted(model.terms.stored.items()):
        if axes := axes_of(term):
            shape = len(coefs), *(axis.n_nodes for axis in axes)
            tables.append(EffectTable(i, axes, coefs[:, model.terms.span(i)].reshape(shape)))
    return tables


def term_table(model: FittedModel, name: Any, other: Any) -> Any:
    """Return the data frame that an estimator's ``term_table`` describes."""
    pd, reader = pandas_for("term_table()"), model.reader
    labels = Labels([reader.name(j) for j in range(reader.width)], reader.width)
    inputs = [
        labels.place(own, "Each name in term_table") for own in (name, other) if own is not None
    ]
    place, axes, effects = _table_of(model, inputs)
    lines = []
    for side, axis in enumerate(axes, 1):
        effects = _by_line(effects, side, axis, reader)
        lines.append(_index(pd, axis, reader))
    if inputs != sorted(inputs):
        lines, effects = lines[::-1], effects.swapaxes(1, 2)
    if len(axes) == 1:
        assert model.profile is not None
        amounts = {
            amount: model.profile[amount][model.terms.span(place)]
            for amount in ("rows", "exposure")
            if amount in model.profile
        }
        frames = [pd.DataFrame({"effect": own} | amounts, lines[0]) for own in effects]
    else:
        frames = [pd.DataFrame(own, *lines) for own in effects]
    if len(frames) == 1:
        return frames[0].copy()
    return pd.concat(frames, axis=1, keys=model.target.classes.tolist(), names=["output"])


def _table_of(model: FittedModel, inputs: list[int]) -> EffectTable:
    for table in effect_tables(model):
        if [axis.column for axis in table.axes] == sorted(inputs):
            return table
    names = list(map(model.reader.name, inputs))
    if len(inputs) > 1:
        raise ValueError(f"The model has no term for the pair {tuple(names)}. See terms_.")
    if inputs[0] == model.offset_column:
        raise ValueError(f"{names[0]!r} is the offset. It is added as it is, and has no table.")
    raise ValueError(f"{names[0]!r} holds the strata or was left out, and so has no table.")


def _by_line(effects: Array, side: int, axis: Axis, reader: Reader) -> Array:
    """Give each level a line of its own. In a pair, some may share nodes."""
    if axis.column not in reader.levels:
        return effects
    places, shares = interpolation(axis, np.arange(float(len(reader.levels[axis.column]))))
    return np.moveaxis((np.moveaxis(effects, side, -1)[..., places] * shares).sum(-1), -1, side)


def _index(pd: Any, axis: Axis, reader: Reader) -> Any:
    j = axis.column
    if j in reader.levels:
        points = [MISSING if level is None else level for level in reader.levels[j]]
        return pd.Index(
            points, object if len(set(map(type, points))) > 1 else None, name=reader.name(j)
        )
    assert axis.knots is not None
    knots = [as_given(knot, reader.times.get(j)) for knot in axis.knots.tolist()]
    return pd.Index(knots + [MISSING] * axis.has_gap, name=reader.name(j))
