"""Each rule of the search has a problem here on which the fit is worse or slower without it."""

import numpy as np
import pytest

from sklearn_bilevel import BilevelLpRegressor
from sklearn_bilevel._search import concave, convex, reweighted, scan
from sklearn_bilevel._splits.linear import LinearSplits
from tests.problems import needs_core, regression
from tests.random_problems import LOSSES, grouped_problem, hard_problem, random_problem

pytestmark = [needs_core, pytest.mark.filterwarnings("ignore::UserWarning")]


def half(seed):
    return random_problem(seed, p=0.5)


def any_loss(seed):
    return random_problem(seed, losses=LOSSES, positive=0.25)


def fitted(problem):
    model, data, _ = problem
    return model.fit(*data)


def never(*arguments, **options):
    return False


@pytest.mark.parametrize(
    ("problem", "module", "rule", "without", "ratio"),
    [
        (half(3008), reweighted, "refine_along", never, 1.2),
        (half(3048), concave, "MAX_STARTS", 0, 1.1),
        (half(3107), concave, "could_fall_below", never, 1.1),
        (hard_problem(5199), scan, "negligible_gain", lambda _, sample: sample.loss / 1000, 100),
        (random_problem(5026, 1.0), convex, "refine", lambda _, s, *a, **k: s[-1].best, 1.01),
    ],
    ids=["finer jumps", "further starts", "ridge start", "typical loss", "finer samples"],
)
def test_a_rule_lowers_the_loss(problem, module, rule, without, ratio, monkeypatch):
    loss = fitted(problem).validation_loss_
    monkeypatch.setattr(module, rule, without)
    assert fitted(problem).validation_loss_ > ratio * loss


@pytest.mark.parametrize(
    ("problem", "rule"),
    [(any_loss(3016), "_is_out_of_reach"), (grouped_problem(3009), "_is_saturated")],
)
def test_an_early_end_of_a_slice_saves_work(problem, rule, monkeypatch):
    points, at = [], LinearSplits.at
    monkeypatch.setattr(LinearSplits, "at", lambda *arguments: points.append(1) or at(*arguments))
    loss, count = fitted(problem).validation_loss_, len(points)
    monkeypatch.setattr(scan, rule, never)
    assert fitted(problem).validation_loss_ == pytest.approx(loss) and len(points) > 2.5 * count


def test_a_start_counts_with_the_loss_that_a_falling_weight_will_give():
    # Ranked by their own losses, the starts lead to 0.769.
    assert fitted(half(3059)).validation_loss_ < 0.72


def test_the_best_ridge_solution_is_a_second_source_of_starts():
    # From the lasso alone, the fit keeps 42.
    assert np.count_nonzero(fitted(half(3009)).coef_) <= 15


def test_half_the_features_win_if_they_do_almost_as_well(monkeypatch):
    def mean_size():
        tables = (regression(60, 40, noise=6.0, seed=seed) for seed in range(8))
        return np.mean([np.count_nonzero(BilevelLpRegressor(p=0.5).fit(*t).coef_) for t in tables])

    size = mean_size()
    monkeypatch.setattr(concave, "_replaces", never)
    assert mean_size() > 1.1 * size


@pytest.mark.parametrize(("seed", "most"), [(3009, 18), (3023, 3)])
def test_newton_needs_few_steps(seed, most):
    """The first takes 71 without the curvature of kinks, 30 without the exact Hessian along them,
    and 20 if a rejected step does not end its μ. The second takes 10 if no gain is too small.
    """
    model = fitted(grouped_problem(seed))
    assert model.converged_ and model.n_iter_ <= most
