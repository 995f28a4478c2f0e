"""A coarse look at the whole range of the convex (l1) problem, to choose where runs start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._problem.bilevel import Problem
from .._typing import Array
from .iterate import Iterate
from .run import Settings

_SPARSE_RATIO = 0.5
_RIDGE_RATIO = 0.1
_FIRST_RIDGE = 10.0
# A row ends after this many rises in a row if its loss is this many times the best seen.
_HOPELESS = ((3, 1.1), (2, 1.3), (1, 3.0))
# A row starts where the previous one first came within this factor of its best loss.
_IN_SIGHT = 2.0
# Relative differences in loss that count as none.
_FLAT = 1e-3
_FADED = 1e-2
# A row is dropped if it has this many times the best point's features, and would need more than
# this many steps like its last to come close.
_DENSER = 2
_STEPS_TO_CATCH_UP = 4
# Points within this factor of the best get their neighbours in λ1 looked at too.
_PROMISING = 1.03
# Correlated features that cancel help only together, long after the loss began to rise. So the
# first row goes on regardless, for as long as its support is this small.
_CHEAP_SIZE = 200
# A weak, dense signal wants more ridge than the first level.
_EXTRA_RIDGES = (1e2, 1e3)
_N_RESERVES = 10


class Probe:
    """A rough solution, packed, because a scan keeps a hundred of them."""

    def __init__(self, point: Iterate, level: float) -> None:
        self.problem, self.lam, self.loss = point.problem, point.lam, point.loss
        # How often λ1 has been lowered from its unit.
        self.level = level
        coefs = np.array(point.coefs)
        self._nonzero = coefs != 0
        self._values = coefs[self._nonzero]
        self.size = len(self._values)

    @property
    def coefs(self) -> list[Array]:
        coefs = np.zeros(self._nonzero.shape)
        coefs[self._nonzero] = self._values
        return list(coefs)

    def is_within(self, factor: float, loss: float) -> bool:
        return self.loss <= loss + (factor - 1) * abs(loss)


def _probe(problem: Problem, level: float, ridge: Array, starts: Sequence[Array]) -> Probe:
    lam = np.append(problem.unit[0] * _SPARSE_RATIO**level, ridge)
    lam = np.clip(lam, problem.low, problem.high)
    return Probe(Iterate.solve(problem, lam, 0.0, starts, rough=True), level)


def _least(probes: Sequence[Probe]) -> Probe:
    return min(probes, key=lambda probe: probe.loss)


def _row(problem: Problem, ridge: Array, previous: list[Probe], best: Probe | None) -> list[Probe]:
    """Follow the path in λ1 in both directions for as long as it can still matter."""
    if previous:
        target = _least(previous).loss
        sighted = next(i for i, probe in enumerate(previous) if probe.is_within(_IN_SIGHT, target))
        entry = previous[max(sighted - 1, 0)]
        row = [_probe(problem, entry.level, ridge, entry.coefs)]
    else:
        top = max(np.floor(np.log(problem.high[0] / problem.unit[0]) / np.log(_SPARSE_RATIO)), 0)
        row = [_probe(problem, top, ridge, [split.origin for split in problem.splits])]
    above = {probe.level: probe for probe in previous}
    rises = flats = 0
    is_first, hopeless = best is None, False
    while (last := row[-1]).lam[0] > problem.low[0] and flats < 2:
        # Once the support has stopped growing the path is a straight line, so stride out.
        strides = hopeless or (len(row) > 3 and last.size == row[-3].size)
        level = last.level + (2 if strides else 1)
        # Where the two rows agree, the one before is the better start.
        agree = level in above and last.level in above and _agree(last, above[last.level])
        row.append(probe := _probe(problem, level, ridge, (above[level] if agree else last).coefs))
        best = _least([best or row[0], probe])
        rises = rises + 1 if probe.loss > last.loss else 0
        flats = flats + 1 if _has_arrived(last, probe) else 0
        hopeless = _cannot_catch_up(row, best) or any(
            rises >= n and not probe.is_within(factor, best.loss) for n, factor in _HOPELESS
        )
        if hopeless and not (is_first and probe.size <= _CHEAP_SIZE * len(problem.splits)):
            break
    while (first := row[0]).level > 0 and first.lam[0] < problem.high[0]:
        if not first.is_within(_HOPELESS[0][1], _least(row).loss):
            break
        row.insert(0, _probe(problem, first.level - 1, ridge, first.coefs))
    return row


def _agree(probe: Probe, other: Probe) -> bool:
    return abs(probe.size - other.size) <= 0.03 * other.size


def _has_arrived(last: Probe, probe: Probe) -> bool:
    """Say whether the path is at its end: the loss is still, and little is left to enter."""
    if abs(probe.loss - last.loss) > _FLAT * abs(last.loss):
        return False
    split = probe.problem.splits[0]
    pull = np.abs(split.gradient_at_origin)
    waiting = (probe.coefs[0] == 0) & (pull > 0)
    return not waiting.any() or probe.lam[0] < 0.05 * np.median(pull[waiting])


def _cannot_catch_up(row: list[Probe], best: Probe) -> bool:
    """Say whether a row is far denser than the best point, and gaining on it ever more slowly."""
    if len(row) < 3 or row[-1].size <= _DENSER * best.size:
        return False
    earlier, latest = row[-3].loss - row[-2].loss, row[-2].loss - row[-1].loss
    gap = row[-1].loss - best.loss - (_HOPELESS[0][1] - 1) * abs(best.loss)
    return gap > _STEPS_TO_CATCH_UP * max(latest, 0.0) and latest < 1.5 * max(earlier, 0.0)


def _ridge_has_faded(row: list[Probe], least_ridge: list[Probe]) -> bool:
    """Say whether a row is as good as the one with the least ridge, for as far as that goes."""
    losses = {probe.level: probe.loss for probe in least_ridge}
    return row[-1].level >= _least(least_ridge).level and all(
        abs(probe.loss - losses[probe.level]) <= _FADED * abs(probe.loss)
        for probe in row
        if probe.level in losses
    )


def scan(problem: Problem, settings: Settings) -> list[list[Probe]]:
    """Return rows of falling λ1, one for each level of the ridge weights."""
    low, high, unit = problem.low[1:], problem.high[1:], problem.unit[1:]
    # The row with the least ridge is the cheapest, and its best point cuts the others short.
    rows = [_row(problem, low, [], None)]
    share = _FIRST_RIDGE
    while not np.allclose(ridge := np.clip(share * unit, low, high), low, atol=0.0):
        if not np.allclose(ridge, rows[-1][0].lam[1:], atol=0.0):
            best = _least([probe for row in rows for probe in row])
            settings.report(len(rows) / (len(rows) + 3) / 2, 0.0, best.loss, None)
            rows.append(_row(problem, ridge, rows[-1] if len(rows) > 1 else [], best))
            if share < 1 and _ridge_has_faded(rows[-1], rows[0]):
                break
        share *= _RIDGE_RATIO
    best, top = _least([probe for row in rows for probe in row]), rows[:2][-1]
    for share in _EXTRA_RIDGES:
        ridge = np.clip(share * unit, low, high)
        if (ridge > top[0].lam[1:]).any() and _least(top).is_within(_PROMISING, best.loss):
            rows.append(top := _row(problem, ridge, [], best))
    return rows


def _are_twins(probe: Probe, other: Probe) -> bool:
    """Say whether two points differ only by a ridge weight too small to matter."""
    return probe.level == other.level and probe.is_within(1 + _FLAT, other.loss)


class Starts(NamedTuple):
    """``promising`` has the best first; ``reserves`` are spread more widely."""

    promising: list[Probe]
    least_ridge: Probe
    # The best of the points where the rows ended, which are the closest to ridge regression.
    densest: Probe
    reserves: list[Probe]


def choose_starts(problem: Problem, settings: Settings, count: int) -> Starts:
    """Scan, and return at most ``count`` promising starts with some others."""
    rows = scan(problem, settings)
    neighbourhoods = [(p, row[max(i - 1, 0) : i + 2]) for row in rows for i, p in enumerate(row)]
    neighbourhoods.sort(key=lambda pair: pair[0].loss)
    best_loss = neighbourhoods[0][0].loss
    dips: list[Probe] = []
    refined = []
    for probe, neighbours in neighbourhoods:
        # Refining can change the order, so a few more dips are refined than are returned.
        if len(dips) == count + count // 2 or not probe.is_within(_PROMISING, best_loss):
            break
        if _least(neighbours).loss < probe.loss or any(_are_twins(probe, dip) for dip in dips):
            continue
        dips.append(probe)
        levels = [(probe.level + other.level) / 2 for other in neighbours if other is not probe]
        between = [_probe(problem, level, probe.lam[1:], probe.coefs) for level in levels]
        refined.append(_least([probe, *between]))
    spread = neighbourhoods[:: max(len(neighbourhoods) // (2 * _N_RESERVES), 1)]
    reserves = [probe for probe, _ in spread[1 : 1 + _N_RESERVES]]
    promising = sorted(refined, key=lambda probe: probe.loss)[:count]
    return Starts(promising, _least(rows[0]), _least([row[-1] for row in rows]), reserves)


def without_sparsity(probe: Probe) -> Probe:
    """Return the point with the same ridge weights, and λ1 at its lower bound."""
    return _probe(probe.problem, np.inf, probe.lam[1:], probe.coefs)
