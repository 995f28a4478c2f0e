"""Checks of the parameters that the estimators and solve_bilevel share."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._newton.run import Settings
from ._penalty.lp import Sparsity
from ._progress import ProgressBar
from ._selection.rules import Rule
from ._typing import Array, Indices
from .penalties import Penalty, get_penalty
from .smoothing import Smoothing, get_smoothing


def finite_floats(values: Any, name: str) -> Array:
    try:
        floats = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric: {error}") from error
    if not np.isfinite(floats).all():
        fault = "NaN, which stands for a missing value" if np.isnan(floats).any() else "infinity"
        raise ValueError(f"{name} contains {fault}.")
    return floats


def check_sparsity(p: Any, phi: Any, psi: Any, psi_scale: Any) -> Sparsity:
    if not (isinstance(p, Real) and 0 < float(p) <= 1):
        raise ValueError(f"p must be a number in (0, 1]; got {p!r}.")
    if isinstance(phi, str):
        phi = get_smoothing(phi)
    elif not isinstance(phi, Smoothing):
        raise TypeError(
            "phi must be a name, or an object with kappa, value, derivative and "
            f"second_derivative; got {phi!r}."
        )
    if isinstance(psi, str):
        psi = get_penalty(psi, psi_scale)
    elif not isinstance(psi, Penalty):
        raise TypeError(
            "psi must be a name, or an object with value, derivative and second_derivative; "
            f"got {psi!r}."
        )
    sparsity = Sparsity(float(p), phi, psi)
    if not 0 < psi.derivative(np.zeros(1))[0] < math.inf:
        raise ValueError(
            "psi breaks Assumption A: its derivative at 0 must be positive and finite."
        )
    return sparsity


def check_settings(tol: Any, max_iter: Any, verbose: Any) -> Settings:
    if not (isinstance(tol, Real) and 0 < float(tol) < math.inf):
        raise ValueError(f"tol must be a positive number; got {tol!r}.")
    if not (isinstance(max_iter, Integral) and int(max_iter) >= 1):
        raise ValueError(f"max_iter must be a positive integer; got {max_iter!r}.")
    if not (isinstance(verbose, Integral | np.bool_) and int(verbose) >= 0):
        raise ValueError(f"verbose must be a boolean or an integer >= 0; got {verbose!r}.")
    settings = Settings(float(tol), int(max_iter))
    if not verbose:
        return settings
    bar = ProgressBar()
    return replace(settings, report=bar, count_pass=bar.count_pass)


def check_start(settings: Settings, init: Any, mu_init: Any, mu_decay: Any) -> Settings:
    scans = check_choice(init, "init", ("scan", "continuation")) == "scan"
    if not (mu_init is None or (isinstance(mu_init, Real) and 0 < float(mu_init) < math.inf)):
        raise ValueError(f"mu_init must be None or a positive number; got {mu_init!r}.")
    if not (mu_decay is None or (isinstance(mu_decay, Real) and 0 < float(mu_decay) < 1)):
        raise ValueError(f"mu_decay must be None or a number in (0, 1); got {mu_decay!r}.")
    first = None if mu_init is None else float(mu_init)
    decay = None if mu_decay is None else float(mu_decay)
    return replace(settings, scans=scans, mu_init=first, mu_decay=decay)


def check_first_weights(settings: Settings, given: Any, bounds: Any, n_weights: int) -> Settings:
    """Check ``lambda_init``. Only the caller's own bounds refuse it: the automatic ones clip it."""
    if given is None:
        return settings
    lam = finite_floats(given, "lambda_init")
    if lam.shape != (n_weights,):
        raise ValueError(f"lambda_init must hold {n_weights} weights, λ1 first; got {given!r}.")
    low, high = check_bounds(bounds, n_weights).T
    if ((lam < 0) | (lam < low) | (lam > high)).any():
        raise ValueError(
            f"lambda_init={given!r} is negative or lies outside lambda_bounds={bounds!r}."
        )
    return replace(settings, lambda_init=lam)


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name}={value!r} is unknown; choose one of {', '.join(choices)}.")
    return value


def check_bounds(bounds: Any, n_weights: int) -> Array:
    """Return one (low, high) row per weight, with NaN for an automatic end."""
    if bounds is None:
        return np.full((n_weights, 2), np.nan)
    shape_error = ValueError(
        f"lambda_bounds must hold {n_weights} entries, one per weight, each None or a "
        f"(low, high) pair of numbers or None; got {bounds!r}."
    )
    try:
        pairs = [(None, None) if pair is None else tuple(pair) for pair in bounds]
        checked = np.array(pairs, dtype=float)
    except (TypeError, ValueError) as error:
        raise shape_error from error
    if checked.shape != (n_weights, 2):
        raise shape_error
    if any(end is not None and not float(end) >= 0 for pair in pairs for end in pair):
        raise ValueError(f"lambda_bounds must not be negative or NaN; got {bounds!r}.")
    if (checked[:, 0] > checked[:, 1]).any() or np.isinf(checked[:, 0]).any():
        raise ValueError(f"lambda_bounds must have a finite low <= high; got {bounds!r}.")
    return checked


def check_groups(labels: Any, n_features: int) -> Indices:
    """Return each feature's group as a number, in sorted order of the labels."""
    if labels is None:
        return np.zeros(n_features, dtype=np.intp)
    if np.shape(labels) != (n_features,):
        raise ValueError(
            f"ridge_groups must hold one label for each of the {n_features} features; "
            f"got shape {np.shape(labels)}."
        )
    try:
        return np.unique(labels, return_inverse=True)[1]
    except TypeError as error:
        raise TypeError(f"ridge_groups must hold labels of one type: {error}") from error


def check_feature_groups(labels: Any, factors: Array) -> Indices:
    """Return each feature's group as a number. ``factors`` are the checked penalty factors."""
    if labels is None:
        return np.arange(len(factors), dtype=np.intp)
    numbers: dict[Any, int] = {}
    try:
        groups = np.array(
            [numbers.setdefault(label, len(numbers)) for label in labels], dtype=np.intp
        )
    except TypeError as error:
        raise TypeError(f"feature_groups must be a sequence of hashable labels: {error}") from error
    if len(groups) != len(factors) or isinstance(labels, str | Mapping | Set):
        raise ValueError(
            f"feature_groups must hold one label for each of the {len(factors)} features, in their "
            f"order; got a {type(labels).__name__} of {len(groups)}."
        )
    if any(isinstance(label, Real) and math.isnan(label) for label in numbers):
        raise ValueError("feature_groups holds NaN. Give a feature without a group its own label.")
    # A dropped feature, such as the offset, is no member.
    is_kept = np.isfinite(factors)
    shared = np.zeros(len(numbers))
    shared[groups[is_kept]] = factors[is_kept]
    for group in groups[is_kept & (shared[groups] != factors)]:
        raise ValueError(
            f"penalty_factor differs within the group {list(numbers)[group]!r} of feature_groups. "
            "A group has one penalty, so give its features one factor."
        )
    return np.where(is_kept, groups, len(numbers) + np.arange(len(groups), dtype=np.intp))


def check_coef_bounds(bounds: Any, positive: Any, n_features: int) -> Array:
    """Return the upper and the lower limits. ``None`` for an end means that there is none."""
    limits = np.multiply.outer([np.inf, -np.inf], np.ones(n_features))
    try:
        for side, end in () if bounds is None else zip(limits[::-1], bounds, strict=True):
            given = np.array(end, dtype=object)
            if given.shape not in ((), side.shape):
                raise ValueError(f"an end has the shape {given.shape}")
            side[:] = np.where(np.equal(given, np.array(None)), side, given)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"coef_bounds must be a pair (low, high), each a number or one for each of the "
            f"{n_features} features: {error}"
        ) from error
    if not ((limits[0] >= 0) & (limits[1] <= 0)).all():
        raise ValueError(
            "coef_bounds must have low <= 0 <= high for every feature, so that it can be dropped."
        )
    if check_flag(positive, "positive"):
        limits[1] = 0.0
    return limits


def nonnegative_factors(factors: Any, n_features: int) -> Array:
    try:
        checked = np.ones(n_features) if factors is None else np.array(factors, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"penalty_factor must be numeric: {error}") from error
    if checked.shape != (n_features,):
        raise ValueError(
            f"penalty_factor must hold one number for each of the {n_features} features; "
            f"got shape {checked.shape}."
        )
    if not (checked >= 0).all():
        raise ValueError("penalty_factor must not be negative or NaN.")
    return checked


def check_factors(factors: Any, n_features: int, offset_feature: int | None = None) -> Array:
    """Return the penalty factors. An infinite one drops its feature, and so does the offset's."""
    checked = nonnegative_factors(factors, n_features)
    if offset_feature is not None:
        checked[offset_feature] = np.inf
    if not checked[np.isfinite(checked)].any():
        raise ValueError(
            "penalty_factor is zero for every feature that is not dropped or the offset, so there "
            "is nothing to tune."
        )
    return checked


def check_rule(rule: Any, max_features: Any) -> Rule | None:
    """Return None if the least validation loss decides alone."""
    check_choice(rule, "rule", ("min", "1se", "paired"))
    if max_features is None:
        return None if rule == "min" else Rule(rule, np.inf)
    if isinstance(max_features, bool) or not isinstance(max_features, Integral) or max_features < 1:
        raise ValueError(f"max_features must be None or a positive integer; got {max_features!r}.")
    return Rule(rule, int(max_features))
