"""The panel of a pair of columns: a heat map, or one curve for each level of one of them."""

from typing import Any

import numpy as np

from .._columns.reader import Reader
from .._model.effects import Effects, as_given
from .._terms.axis import Axis
from .._terms.base import MISSING
from .drawing import literally, shortened

# With more levels than this, their curves could not be told apart.
_MAX_CURVES = 6
# A heat map labels at most this many knots of a number, and levels of a category.
_MAX_KNOT_LABELS = 5
_MAX_LEVEL_LABELS = 14


def pair_panel(model: Effects, i: int) -> dict[str, Any]:
    """Return a pair's table. It is NaN where no row of ``fit`` lay, and has any levels first."""
    term: Any = model.terms[i]
    reader, span = model.terms.reader, model.terms.span(i)
    shape = [axis.n_nodes for axis in term.axes]
    rows = model.profile["rows"][span]
    # One table is all that a panel can hold.
    output = int((model.coefs[:, span] ** 2 @ rows).argmax())
    table = np.where(rows > 0, model.coefs[output, span], np.nan).reshape(shape)
    sides = [_side(axis, reader) for axis in term.axes]
    if not sides[0]["is_few"] and (sides[1]["is_few"] or sides[1]["x"] is None):
        sides, table = sides[::-1], table.T
    title = model.terms.name(term)
    if len(model.outputs) > 1:
        title += f" for {model.outputs[output]}"
    return {"title": title, "table": table, "sides": sides}


def _side(axis: Axis, reader: Reader) -> dict[str, Any]:
    """Return an axis' name, a label for each node, and the knots if it is a number's."""
    j, x = axis.column, None
    levels = [MISSING if level is None else str(level) for level in reader.levels.get(j, [])]
    if axis.level_nodes is not None:
        members = [np.flatnonzero(axis.level_nodes == node) for node in range(axis.n_nodes)]
        labels = [levels[own[0]] if len(own) == 1 else f"{len(own)} others" for own in members]
    else:
        assert axis.knots is not None
        if levels:
            labels = [levels[int(knot)] for knot in axis.knots]
        else:
            x = axis.knots
            content = reader.times.get(j)
            labels = [f"{k:.3g}" if not content else str(as_given(k, content))[:10] for k in x]
        labels += [MISSING] if axis.has_gap else []
    is_date = reader.times.get(j) == "dates"
    is_few = axis.n_nodes <= (_MAX_CURVES if x is None else 2 + axis.has_gap)
    return {"name": reader.name(j), "labels": labels, "x": x, "is_date": is_date, "is_few": is_few}


def is_heat_map(panel: dict[str, Any]) -> bool:
    if "table" not in panel:
        return False
    first, second = panel["sides"]
    return not first["is_few"] or second["x"] is None or second["is_few"]


def draw_pair(ax: Any, panel: dict[str, Any], as_ratios: bool) -> None:
    (_draw_heat_map if is_heat_map(panel) else _draw_curves)(ax, panel, as_ratios)
    literally(ax.set_xlabel(" ", fontsize="small"), panel["sides"][1]["name"])
    literally(ax.set_title(" ", fontsize="medium"), panel["title"])


def _draw_curves(ax: Any, panel: dict[str, Any], as_ratios: bool) -> None:
    levels, number = panel["sides"]
    x = number["x"]
    shown = (x * 86_400_000).astype("M8[ms]") if number["is_date"] else x
    table = np.exp(panel["table"]) if as_ratios else panel["table"]
    entries = []
    for label, values in zip(levels["labels"], table[:, : len(x)], strict=True):
        is_seen = ~np.isnan(values)
        entries.append((ax.plot(shown[is_seen], values[is_seen])[0], shortened(label)))
    ax.axhline(float(as_ratios), color="0.6", linewidth=0.6, zorder=0)
    ax.tick_params(axis="x", rotation=30 if number["is_date"] else 0)
    legend = ax.legend(
        [line for line, _ in entries], [" "] * len(entries), fontsize="x-small", frameon=False
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        literally(text, label)


def _draw_heat_map(ax: Any, panel: dict[str, Any], as_ratios: bool) -> None:
    """Give each node the same room, so that most of it goes to where most rows lie."""
    largest = np.nanmax(np.abs(panel["table"])) or 1.0
    ax.set_facecolor("0.85")
    colours = {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    image = ax.imshow(panel["table"], origin="lower", aspect="auto", **colours)
    bar = ax.figure.colorbar(image, ax=ax, pad=0.02)
    bar.ax.tick_params(labelsize="x-small")
    if as_ratios:
        bar.ax.yaxis.set_major_formatter(lambda effect, _: f"{np.exp(effect):.3g}")
    for side, axis in zip(panel["sides"], (ax.yaxis, ax.xaxis), strict=True):
        labels = side["labels"]
        count = min(len(labels), _MAX_LEVEL_LABELS if side["x"] is None else _MAX_KNOT_LABELS)
        places = np.linspace(0, len(labels) - 1, count).round().astype(int)
        names = [shortened(labels[place]).replace("$", r"\$") for place in places]
        axis.set_ticks(places, names, fontsize="x-small", parse_math=True, usetex=False)
    for label in ax.get_xticklabels():
        label.set(rotation=45, ha="right", rotation_mode="anchor")
    literally(ax.set_ylabel(" ", fontsize="small"), panel["sides"][0]["name"])
