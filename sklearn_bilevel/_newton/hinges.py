"""Minimise a convex quadratic plus hinges over a box, by an active-set method."""

import numpy as np

from .._typing import Array

_NEGLIGIBLE = 1e-12


def minimise_hinged(
    gradient: Array,
    hessian: Array,
    box: tuple[Array, Array],
    gaps: Array,
    normals: Array,
    jumps: Array,
) -> tuple[Array, Array, Array]:
    """Descend from d = 0 on ``gᵀd + dᵀHd / 2 + Σ jumps * max(0, -(gaps + normals @ d))``.

    Return a local minimiser, each hinge's multiplier, and the normals of the hinges and bounds
    that the step rests on. Each of those adds one equation, and its multiplier lies between 0
    and its jump.
    """
    size = len(gradient)
    n_hinges = len(gaps)
    # A bound is a hinge too steep to cross.
    lengths = np.concatenate([np.linalg.norm(normals, axis=1), np.ones(2 * size)])
    normals = np.vstack([normals, np.eye(size), -np.eye(size)]) / lengths[:, None]
    gaps = np.concatenate([gaps, -box[0], box[1]]) / lengths
    jumps = np.concatenate([jumps, np.full(2 * size, np.inf)]) * lengths

    step = np.zeros(size)
    crossed = np.zeros(len(gaps), dtype=bool)
    # The bounds that the gradient already presses on need not be found one by one.
    pressed = (gaps[n_hinges:] == 0) & (normals[n_hinges:] @ gradient > 0)
    held: list[int] = (n_hinges + pressed.nonzero()[0]).tolist()
    passed = crossed.copy()
    for _ in range(4 * len(gaps)):
        slope = gradient + hessian @ step - jumps[crossed] @ normals[crossed]
        direction, forces = _newton_on_face(slope, hessian, normals[held])
        rates = normals @ direction
        rates[held] = 0.0
        ahead = (np.where(crossed, rates, -rates) > _NEGLIGIBLE * abs(direction).max()).nonzero()[0]
        times = np.maximum(-(gaps[ahead] + normals[ahead] @ step) / rates[ahead], 0.0)
        if len(ahead) and times.min() < 1:
            hinge = int(ahead[times.argmin()])
            step = step + times.min() * direction
            curvature = direction @ hessian @ direction
            passes = jumps[hinge] * abs(rates[hinge]) < (1 - times.min()) * curvature
            # Turning straight back over a convex hinge would cycle: rest on it instead.
            if jumps[hinge] <= 0 or (passes and not passed[hinge]):
                passed[hinge] = True
                crossed[hinge] = not crossed[hinge]
            else:
                crossed[hinge] = False
                held.append(hinge)
                forces = np.append(forces, 0.0)
            continue
        step = step + direction
        excess = np.maximum(-forces, forces - jumps[held])
        if not held or excess.max() <= _NEGLIGIBLE * abs(slope).max():
            break
        worst = int(excess.argmax())
        crossed[held.pop(worst)] = forces[worst] > 0
        forces = np.delete(forces, worst)

    multipliers = np.where(crossed, jumps, 0.0)
    multipliers[held] = forces
    for bound in (hinge - n_hinges for hinge in held if hinge >= n_hinges):
        step[bound % size] = box[bound // size][bound % size]
    return step, (multipliers / lengths)[:n_hinges], normals[held]


def _newton_on_face(slope: Array, hessian: Array, normals: Array) -> tuple[Array, Array]:
    """Return the Newton step that keeps ``normals @ d`` fixed, and the forces that hold it."""
    if not len(normals):
        return -np.linalg.solve(hessian, slope), np.zeros(0)
    # Most of many weights rest on bounds, which only take their variables out.
    is_bound = np.count_nonzero(normals, axis=1) == 1
    pinned = np.abs(normals[is_bound]).argmax(axis=1)
    free = np.ones(len(slope), dtype=bool)
    free[pinned] = False
    kinks = normals[~is_bound]
    direction = np.zeros(len(slope))
    forces = np.zeros(len(normals))
    inner = hessian[free][:, free]
    if len(kinks) and free.any():
        left, singular, right = np.linalg.svd(kinks[:, free])
        across, along = np.split(right, [len(singular)])
        if len(along):
            direction[free] = -np.linalg.solve(along @ inner @ along.T, along @ slope[free]) @ along
        reached = (slope + hessian @ direction)[free]
        forces[~is_bound] = left[:, : len(singular)] @ (across @ reached / singular)
    elif free.any():
        direction[free] = -np.linalg.solve(inner, slope[free])
    rest = slope + hessian @ direction - forces @ normals
    forces[is_bound] = rest[pinned] / normals[is_bound, pinned]
    return direction, forces
