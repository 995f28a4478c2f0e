"""Censored times: their check, their survival curves, and Harrell's concordance."""

from typing import Any

import numpy as np

from .._columns.sources import collected, floats_or_days
from .._loss.timeline import OUTCOME, rounding_of, time_ranks
from .._parameters import finite_floats
from .._typing import Array, Indices

# Risks this close are equal, as in scikit-survival.
_TIED_RISKS = 1e-8


def check_outcomes(y: Any, name: str) -> Array:
    """Return columns of floats: any starts, the times, and 1 for an event or 0 for none."""
    if getattr(getattr(y, "dtype", None), "names", None):
        fields = sorted(y.dtype.names, key=lambda field: y.dtype[field].kind == "b")
        n_flags = sum(y.dtype[field].kind == "b" for field in fields)
        if y.ndim != 1 or (len(fields), n_flags) not in ((2, 1), (3, 1), (3, 0)):
            raise ValueError(
                f"A structured {name} needs two fields, a boolean event and a time, or three: "
                f"start, stop and event; got {y.dtype}."
            )
        y = np.column_stack([_times(y[field], name) for field in fields])
    table = finite_floats(_times(collected(y), name), name)
    if table.ndim != 2 or table.shape[1] not in (2, 3):
        raise ValueError(
            f"{name} must have the two columns time and event, or the three start, stop and event, "
            f"or be a structured array as in scikit-survival; got shape {table.shape}."
        )
    *starts, times, events = table.T
    if not np.isin(events, (0, 1)).all():
        if np.isin(events, (1, 2)).all():
            cause = "its events are coded 1 and 2, as R allows. Pass status == 2"
        elif any(np.isin(table[:, 0], codes).all() for codes in ((0, 1), (1, 2))) and not starts:
            cause = "its columns seem to be swapped. The time comes first, and then the event"
        else:
            place = "third" if starts else "second"
            cause = f"its {place} column holds {events[~np.isin(events, (0, 1))][0]:g}"
        raise ValueError(f"{name} must mark an event by 1 and censoring by 0, but {cause}.")
    if not starts and (times < 0).any():
        raise ValueError(f"{name} has negative times, down to {times.min():g}.")
    for row in np.flatnonzero(starts[0] >= times) if starts else ():
        raise ValueError(
            f"Each start in {name} must be before its stop, but row {row} has the start "
            f"{starts[0][row]:g} and the stop {times[row]:g}."
        )
    return table


def as_outcomes(table: Array) -> Array:
    """Turn the columns of ``check_outcomes`` into records, all in one stratum."""
    outcomes = np.zeros(len(table), OUTCOME)
    outcomes["start"] = table[:, 0] if table.shape[1] == 3 else -np.inf
    outcomes["time"], outcomes["event"] = table[:, -2:].T
    return outcomes


def _times(values: Any, name: str) -> Array:
    try:
        return floats_or_days(values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers, dates or durations: {error}") from error


def survival_chances(
    event_times: Array, log_hazards: Array, reads_days: bool, scores: Any, times: Any
) -> Array:
    """Return the chance to outlive ``times`` at these risk scores.

    ``log_hazards`` are those that the baseline has built up by each of the ``event_times``.
    """
    times = _times(times, "times") if reads_days else np.asarray(times, dtype=float)
    if np.isnan(times).any():
        raise ValueError("times contains NaN.")
    n_passed = (event_times - rounding_of(event_times)).searchsorted(times, "right")
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(np.append(-np.inf, log_hazards)[n_passed] + scores))


def concordance(outcomes: Array, risks: Array, weights: Array) -> float:
    """Return the share of comparable pairs in which the riskier row has its event first.

    An event is compared with the rows of its stratum that are at risk then, and outlive it. A row
    that is censored at that time does. Equal risks count half, and a pair weighs the product of
    its rows' weights.
    """
    # Each row stands in a sequence at its stop, and with the opposite weight at its start. Each
    # event stands there again, just before the rows that outlive it.
    starts, stops, _ = time_ranks(outcomes)
    dying = np.flatnonzero(outcomes["event"])
    late = np.flatnonzero(starts)
    rows = np.concatenate([np.arange(len(stops), dtype=np.intp), dying, late])
    turns = [3 * stops + 2 * ~outcomes["event"], 3 * stops[dying] + 1, 3 * starts[late] + 2]
    order = np.concatenate(turns).argsort(kind="stable")
    signs = np.repeat([1, 0, -1], [len(stops), len(dying), len(late)])[order]
    rows, is_event = rows[order], signs == 0
    as_event, as_survivor = weights[rows] * is_event, weights[rows] * signs
    if not (as_event > 0) @ np.sign(as_survivor)[::-1].cumsum()[::-1] > 0:
        raise ValueError("No row of y outlives an event, so the concordance is undefined.")
    total = as_event @ as_survivor[::-1].cumsum()[::-1]
    balance = 0.0
    for sign in (1, -1):
        ranks = np.unique(sign * risks[rows] - _TIED_RISKS * is_event, return_inverse=True)[1]
        balance += sign * _falls(ranks, as_event, as_survivor)
    return float((1 + balance / total) / 2)


def _run_ends(is_last: Array) -> Indices:
    return np.flatnonzero(is_last)[is_last.cumsum() - is_last]


def _falls(ranks: Indices, first_weights: Array, second_weights: Array) -> float:
    """Weigh the pairs whose later row has the lower rank, in one sweep for each bit of the ranks.

    Partitioning by the bits so far keeps the rows that agree in them together, and in order.
    """
    total = 0.0
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_high = (ranks >> bit) & 1 == 1
        lows = (second_weights * ~is_high).cumsum()
        ends = _run_ends(np.diff(ranks >> (bit + 1), append=-1) != 0)
        total += (first_weights * is_high) @ (lows[ends] - lows)
        order = np.append(np.flatnonzero(~is_high), np.flatnonzero(is_high))
        ranks, first_weights, second_weights = (
            array[order] for array in (ranks, first_weights, second_weights)
        )
    return total
