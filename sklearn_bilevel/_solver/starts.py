"""Choose where the runs start."""

from typing import NamedTuple

from .._problem.bilevel import Problem
from .climb import climb
from .probe import Probe, least, probe_at
from .run import Settings
from .scan import FLAT, PROMISING, scan

_N_STARTS = 3
# With more weights, starts on the scan's one ridge axis all lead to much the same place.
_FEW_WEIGHTS = 4
_N_RESERVES = 10


class Starts(NamedTuple):
    """``promising`` has the best first; ``reserves`` are spread more widely."""

    promising: list[Probe]
    least_ridge: Probe
    # The best of the points where the rows ended, which are the closest to ridge regression.
    densest: Probe
    reserves: list[Probe]


def choose_starts(problem: Problem, settings: Settings) -> Starts:
    """Look over the problem's convex relative, and return its best points with some others."""
    convex = problem.convex_relative()
    if problem.sparsity.p == 1:
        rows = scan(convex, settings)
        promising = _refined_dips(rows, _N_STARTS if len(problem.unit) <= _FEW_WEIGHTS else 1)
    else:
        rows = climb(convex, settings)
        promising = [least(map(least, rows))]
    ranked = sorted((probe for row in rows for probe in row), key=lambda probe: probe.loss)
    reserves = ranked[:: max(len(ranked) // (2 * _N_RESERVES), 1)][1 : 1 + _N_RESERVES]
    return Starts(promising, least(rows[0]), least(row[-1] for row in rows), reserves)


def _refined_dips(rows: list[list[Probe]], count: int) -> list[Probe]:
    """Return at most ``count`` local minima along the rows, the best first."""
    neighbourhoods = [(p, row[max(i - 1, 0) : i + 2]) for row in rows for i, p in enumerate(row)]
    neighbourhoods.sort(key=lambda pair: pair[0].loss)
    best_loss = neighbourhoods[0][0].loss
    dips: list[Probe] = []
    refined = []
    for probe, neighbours in neighbourhoods:
        # Refining can change the order, so a few more dips are refined than are returned.
        if len(dips) == count + count // 2 or not probe.is_within(PROMISING, best_loss):
            break
        if least(neighbours).loss < probe.loss or any(_are_twins(probe, dip) for dip in dips):
            continue
        dips.append(probe)
        levels = [(probe.level + other.level) / 2 for other in neighbours if other is not probe]
        between = [probe_at(probe.problem, level, probe.lam[1:], probe.coefs) for level in levels]
        refined.append(least([probe, *between]))
    return sorted(refined, key=lambda probe: probe.loss)[:count]


def _are_twins(probe: Probe, other: Probe) -> bool:
    """Say whether two points differ only by a ridge weight too small to matter."""
    return probe.level == other.level and probe.is_within(1 + FLAT, other.loss)
