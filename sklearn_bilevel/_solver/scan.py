"""A coarse look at the whole range of the convex (l1) problem, to choose where runs start."""

import numpy as np

from .._problem.bilevel import Problem
from .._typing import Array
from .probe import SPARSE_RATIO, Probe, least, probe_at, times
from .run import Settings

_RIDGE_RATIO = 0.1
_FIRST_RIDGE = 10.0
# A row ends after this many rises in a row if its loss is this many times the best seen.
_HOPELESS = ((3, 1.1), (2, 1.3), (1, 3.0))
# A row starts where the previous one first came within this factor of its best loss.
_IN_SIGHT = 2.0
# Relative differences in loss that count as none.
FLAT = 1e-3
_FADED = 1e-2
# A row is dropped if it has this many times the best point's features, and would need more than
# this many steps like its last to come close.
_DENSER = 2
_STEPS_TO_CATCH_UP = 4
# Points within this factor of the best get their neighbours in λ1 looked at too.
PROMISING = 1.03
# Correlated features that cancel help only together, long after the loss began to rise. So the
# first row goes on regardless, for as long as its support is this small.
CHEAP_SIZE = 200
# A weak, dense signal wants more ridge than the first level.
_EXTRA_RIDGES = (1e2, 1e3)
# Supports this close in size count as the same.
_SAME_SIZE = 0.03
# Below this share of their pull on the empty model, the features still outside will stay there.
_NEGLIGIBLE_PULL = 0.05
# A row whose gains grow by this factor per step may yet catch up.
_GATHERING_PACE = 1.5


def follow_row(
    problem: Problem, ridge: Array, previous: list[Probe], best: Probe | None, free_size: float = 0
) -> list[Probe]:
    """Follow the path in λ1 both ways while it can matter, or has under ``free_size`` features."""
    if previous:
        target = least(previous).loss
        sighted = next(i for i, probe in enumerate(previous) if probe.is_within(_IN_SIGHT, target))
        entry = previous[max(sighted - 1, 0)]
        row = [probe_at(problem, entry.level, ridge, entry.coefs)]
    else:
        top = max(np.floor(np.log(problem.high[0] / problem.unit[0]) / np.log(SPARSE_RATIO)), 0)
        row = [probe_at(problem, top, ridge, problem.origin)]
    above = {probe.level: probe for probe in previous}
    rises = flats = 0
    hopeless = False
    while (last := row[-1]).lam[0] > problem.low[0] and flats < 2:
        # Once the support has stopped growing the path is a straight line, so stride out.
        strides = hopeless or (len(row) > 3 and last.size == row[-3].size)
        level = last.level + (2 if strides else 1)
        # Where the two rows agree, the one before is the better start.
        agree = level in above and last.level in above and _agree(last, above[last.level])
        row.append(
            probe := probe_at(problem, level, ridge, (above[level] if agree else last).coefs)
        )
        best = least([best or row[0], probe])
        rises = rises + 1 if probe.loss > last.loss else 0
        flats = flats + 1 if _has_arrived(last, probe) else 0
        hopeless = _cannot_catch_up(row, best) or any(
            rises >= n and not probe.is_within(factor, best.loss) for n, factor in _HOPELESS
        )
        if hopeless and probe.size >= free_size * len(problem.splits):
            break
    while (first := row[0]).level > 0 and first.lam[0] < problem.high[0]:
        if not first.is_within(_HOPELESS[0][1], least(row).loss):
            break
        row.insert(0, probe_at(problem, first.level - 1, ridge, first.coefs))
    return row


def _agree(probe: Probe, other: Probe) -> bool:
    return abs(probe.size - other.size) <= _SAME_SIZE * other.size


def _has_arrived(last: Probe, probe: Probe) -> bool:
    """Say whether the path is at its end: the loss is still, and little is left to enter."""
    if abs(probe.loss - last.loss) > FLAT * abs(last.loss):
        return False
    split = probe.problem.splits[0]
    pull = np.abs(split.gradient_at_origin)
    waiting = (probe.coefs[0] == 0) & (pull > 0)
    return not waiting.any() or probe.lam[0] < _NEGLIGIBLE_PULL * np.median(pull[waiting])


def _cannot_catch_up(row: list[Probe], best: Probe) -> bool:
    """Say whether a row is far denser than the best point, and gaining on it ever more slowly."""
    if len(row) < 3 or row[-1].size <= _DENSER * best.size:
        return False
    earlier, latest = row[-3].loss - row[-2].loss, row[-2].loss - row[-1].loss
    gap = row[-1].loss - times(_HOPELESS[0][1], best.loss)
    return gap > _STEPS_TO_CATCH_UP * max(latest, 0.0) and latest < _GATHERING_PACE * max(
        earlier, 0.0
    )


def _ridge_has_faded(row: list[Probe], least_ridge: list[Probe]) -> bool:
    """Say whether a row is as good as the one with the least ridge, for as far as that goes."""
    losses = {probe.level: probe.loss for probe in least_ridge}
    return row[-1].level >= least(least_ridge).level and all(
        abs(probe.loss - losses[probe.level]) <= _FADED * abs(probe.loss)
        for probe in row
        if probe.level in losses
    )


def scan(problem: Problem, settings: Settings) -> list[list[Probe]]:
    """Return rows of falling λ1, one for each level of the ridge weights."""
    low, high, unit = problem.low[1:], problem.high[1:], problem.unit[1:]
    # The row with the least ridge is the cheapest, and its best point cuts the others short.
    rows = [follow_row(problem, low, [], None, CHEAP_SIZE)]
    share = _FIRST_RIDGE
    while not np.allclose(ridge := np.clip(share * unit, low, high), low, atol=0.0):
        if not np.allclose(ridge, rows[-1][0].lam[1:], atol=0.0):
            best = least([probe for row in rows for probe in row])
            settings.report(len(rows) / (len(rows) + 3) / 2, 0.0, best.loss, None)
            rows.append(follow_row(problem, ridge, rows[-1] if len(rows) > 1 else [], best))
            if share < 1 and _ridge_has_faded(rows[-1], rows[0]):
                break
        share *= _RIDGE_RATIO
    best, top = least([probe for row in rows for probe in row]), rows[:2][-1]
    for share in _EXTRA_RIDGES:
        ridge = np.clip(share * unit, low, high)
        if (ridge > top[0].lam[1:]).any() and least(top).is_within(PROMISING, best.loss):
            rows.append(top := follow_row(problem, ridge, [], best))
    return rows
