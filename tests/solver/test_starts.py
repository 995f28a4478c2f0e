import numpy as np
import pytest
from sklearn.linear_model import ElasticNetCV

from sklearn_bilevel._parameters import check_settings
from sklearn_bilevel._solver.starts import choose_starts
from tests.problems import folds_of, solver_problem


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", [5, 11])
def test_the_climb_finds_the_middling_ridge_that_repeated_measurements_want(seed):
    # On these draws a whole unit of ridge is too much, and none is too little.
    rng = np.random.default_rng(seed)
    causes = rng.normal(size=(120, 30))
    X = causes.repeat(5, axis=1) + 0.5 * rng.normal(size=(120, 150))
    y = causes[:, :4] @ [3, -2, 2, 1] + 1.5 * rng.normal(size=120)
    grid = ElasticNetCV(l1_ratio=[0.5, 0.7, 1], fit_intercept=False, cv=folds_of(X, 3)).fit(X, y)
    starts = choose_starts(solver_problem(X, y, p=0.5), check_settings(1e-6, 500, 0))
    # The climb's strides in λ1 are a factor of four.
    assert starts.promising[0].loss < 1.05 * grid.mse_path_.mean(axis=-1).min()
