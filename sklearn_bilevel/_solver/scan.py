"""A coarse look at the whole range of the convex (l1) problem, to choose where runs start."""

from collections.abc import Sequence

import numpy as np

from .._problem.bilevel import Problem
from .._typing import Array
from .iterate import Iterate

_SPARSE_RATIO = 0.5
_RIDGE_RATIO = 0.1
_FIRST_RIDGE = 10.0
# A row ends once its loss has risen this often in a row and is this far above the best seen.
_RISES = 3
_HOPELESS = 1.1
# Relative differences in loss that count as none.
_FLAT = 1e-3
# Points within this factor of the best get their neighbours in λ1 looked at too.
_PROMISING = 1.03
_MAX_REFINED = 4
_N_RESERVES = 10


def _solve(problem: Problem, sparse: float, ridge: float, coefs: Sequence[Array]) -> Iterate:
    lam = problem.unit * ridge
    lam[0] = sparse
    return Iterate.solve(problem, np.clip(lam, problem.low, problem.high), 0.0, coefs, rough=True)


def _row(problem: Problem, ridge: float, best_loss: float) -> list[Iterate]:
    """Follow the path in λ1 downwards for as long as it can still matter."""
    origins = [split.origin for split in problem.splits]
    row = [_solve(problem, problem.unit[0], ridge, origins)]
    rises = flats = 0
    while (last := row[-1]).lam[0] > problem.low[0] and flats < 2:
        # Once the support has stopped growing the path is a straight line, so stride out.
        settled = len(row) > 3 and last.n_nonzero == row[-3].n_nonzero
        ratio = _SPARSE_RATIO ** (2 if settled else 1)
        row.append(point := _solve(problem, last.lam[0] * ratio, ridge, last.coefs))
        best_loss = min(best_loss, point.loss)
        rises = rises + 1 if point.loss > last.loss else 0
        flats = flats + 1 if _is_flat(last, point) else 0
        if rises >= _RISES and point.loss > best_loss + (_HOPELESS - 1) * abs(best_loss):
            break
    return row


def _is_flat(last: Iterate, point: Iterate) -> bool:
    """Say whether the path has arrived: the loss is still, and little is left to enter."""
    if abs(point.loss - last.loss) > _FLAT * abs(last.loss):
        return False
    split, w = point.problem.splits[0], point.coefs[0]
    size = np.abs(split.gradient(split.origin, point.lam))
    waiting = (w == 0) & (size > 0)
    return not waiting.any() or point.lam[0] < 0.05 * np.median(size[waiting])


def _same_losses(row: list[Iterate], other: list[Iterate]) -> bool:
    return len(row) == len(other) and all(
        abs(a.loss - b.loss) <= 10 * _FLAT * abs(a.loss) for a, b in zip(row, other, strict=True)
    )


def scan(problem: Problem) -> list[list[Iterate]]:
    """Return rows of falling λ1, one for each level of the ridge weights."""
    ridge = _FIRST_RIDGE
    rows = [_row(problem, ridge, np.inf)]
    while (rows[-1][0].lam[1:] > problem.low[1:]).any():
        arrived = len(rows) > 2 and ridge < 1 and _same_losses(rows[-1], rows[-2])
        ridge = 0.0 if arrived or ridge < np.finfo(float).eps else ridge * _RIDGE_RATIO
        lam = np.clip(problem.unit * ridge, problem.low, problem.high)
        if np.allclose(lam[1:], rows[-1][0].lam[1:], atol=0.0):
            if not ridge:
                break
            continue
        rows.append(_row(problem, ridge, min(point.loss for row in rows for point in row)))
    return rows


def _are_twins(point: Iterate, other: Iterate) -> bool:
    """Say whether two points differ only by a ridge weight too small to matter."""
    return point.lam[0] == other.lam[0] and abs(point.loss - other.loss) <= _FLAT * abs(other.loss)


def choose_starts(problem: Problem, count: int) -> tuple[list[Iterate], list[Iterate]]:
    """Return up to ``count`` promising points, the best first, and reserves spread more widely."""
    rows = scan(problem)
    dips = [
        (point, row[max(i - 1, 0) : i + 2])
        for row in rows
        for i, point in enumerate(row)
        if all(point.loss <= other.loss for other in row[max(i - 1, 0) : i + 2])
    ]
    dips.sort(key=lambda dip: dip[0].loss)
    limit = dips[0][0].loss + (_PROMISING - 1) * abs(dips[0][0].loss)
    seen: list[Iterate] = []
    refined = []
    for point, neighbours in dips:
        is_new = not any(_are_twins(point, other) for other in seen)
        if point.loss <= limit and len(seen) < _MAX_REFINED and is_new:
            seen.append(point)
            between = [
                Iterate.solve(problem, np.sqrt(point.lam * other.lam), 0.0, point.coefs, True)
                for other in neighbours
                if other is not point
            ]
            refined.append(min([point, *between], key=lambda candidate: candidate.loss))
    ranked = sorted((point for row in rows for point in row), key=lambda point: point.loss)
    reserves = ranked[:: max(len(ranked) // (2 * _N_RESERVES), 1)][1 : 1 + _N_RESERVES]
    return sorted(refined, key=lambda point: point.loss)[:count], reserves
