"""A quick search of the convex (l1) problem, for runs whose smoothing forgets the details."""

import numpy as np

from .._problem.bilevel import Problem
from .._typing import Array
from .probe import Probe, least, probe_at
from .run import Settings
from .scan import CHEAP_SIZE, follow_row

_STRIDE = 2
# A row ends with the first stride that lowers the loss by less than this factor.
_WORTH_A_STRIDE = 1.005
# The range of the ridge weights, as powers of ten of their units.
_DECADES = (-8, 3)
# A whole unit halves a coefficient, which can be past the best ridge already.
_LATEST_START = -1
# The climb goes on while a row is within this factor of the best: below its unit, and above.
_PATIENCE = (1.1, 1.0)


def climb(problem: Problem, settings: Settings) -> list[list[Probe]]:
    """Return the row with the least ridge, then short rows with more for as long as that helps."""
    low, high, unit = problem.low[1:], problem.high[1:], problem.unit[1:]
    # A support that nears the number of rows only interpolates.
    free_size = min(CHEAP_SIZE, problem.splits[0].saturation / 2)
    rows = [follow_row(problem, low, [], None, free_size)]
    best = latest = least(rows[0])
    for decade in range(_first_decade(best), _DECADES[1] + 1):
        ridge = np.clip(10.0**decade * unit, low, high)
        if not (ridge > latest.lam[1:]).any():
            continue
        settings.report(len(rows) / (len(rows) + 3) / 2, 0.0, best.loss, None)
        rows.append(row := _short_row(problem, ridge, latest))
        latest = next(probe for probe in row if probe.is_within(_WORTH_A_STRIDE, least(row).loss))
        if not least(row).is_within(_PATIENCE[decade >= 0], best.loss):
            break
        best = least([best, *row])
    return rows


def _first_decade(probe: Probe) -> int:
    """Return where the ridge begins to pull on a typical coefficient as hard as λ1 does."""
    size, unit = probe.problem.typical_size(probe.coefs), probe.problem.unit[1:]
    if not (size and len(unit)):
        return _LATEST_START
    decade = np.round(np.log10(probe.lam[0] / (2 * size * unit.max())))
    return int(np.clip(decade, _DECADES[0], _LATEST_START))


def _short_row(problem: Problem, ridge: Array, start: Probe) -> list[Probe]:
    """More ridge wants a lower λ1, so look only that way."""
    row = [probe_at(problem, start.level, ridge, start.coefs)]
    while (last := row[-1]).lam[0] > problem.low[0]:
        row.append(probe_at(problem, last.level + _STRIDE, ridge, last.coefs))
        if last.is_within(_WORTH_A_STRIDE, row[-1].loss):
            break
    return row
