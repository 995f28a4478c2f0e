import numpy as np
import pandas as pd
import pytest

from sklearn_bilevel import BilevelLpRegressor
from tests.problems import regression

X, y = regression(m=20, n=4, n_true=2)
FRAME = pd.DataFrame(X, columns=list("abcd"))


def spoiled(array, value):
    array = array.astype(type(value) if isinstance(value, float) else object)
    array.flat[0] = value
    return array


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"p": 0}, r"p must be a number in \(0, 1\]"),
        ({"p": 1.5}, "p must"),
        ({"p": "1"}, "p must"),
        ({"phi": "cubic"}, "phi='cubic'.*triweight, biweight"),
        ({"phi": 3}, "phi must"),
        ({"psi": "exp"}, "psi='exp'.*identity, log"),
        ({"psi": 3}, "psi must"),
        ({"psi_scale": 0}, "psi_scale must"),
        ({"lambda_bounds": ((2, 1), None)}, "lambda_bounds.*low <= high"),
        ({"lambda_bounds": ((-1, 1), None)}, "lambda_bounds must not be negative"),
        ({"lambda_bounds": (0, 1)}, "lambda_bounds must hold 2"),
        ({"rule": "best"}, "rule='best'.*min, 1se"),
        ({"max_features": 0}, "max_features must"),
        ({"max_features": 2.0}, "max_features must"),
        ({"max_features": True}, "max_features must"),
        ({"loss": "hinge"}, "loss='hinge'.*poisson"),
        ({"loss": "tweedie", "power": 3}, "power must"),
        ({"positive": 1}, "positive must"),
        ({"tol": 0}, "tol must"),
        ({"max_iter": 0}, "max_iter must"),
        ({"fit_intercept": "no"}, "fit_intercept must"),
        ({"ridge_groups": [0, 1]}, "ridge_groups.*4 features"),
        ({"penalty_factor": [1, 1, -1, 1]}, "penalty_factor.*negative"),
        ({"penalty_factor": [0] * 4}, "penalty_factor is zero for every"),
        ({"cv": 21}, "21.*20"),
        ({"cv": []}, "cv gave no splits"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BilevelLpRegressor(**parameters).fit(X, y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": spoiled(X, np.nan)}, "X.*NaN"),
        ({"X": spoiled(X, np.inf)}, "X.*infinity"),
        ({"X": spoiled(X, "red")}, "X.*string"),
        ({"y": spoiled(y, np.nan)}, "y.*NaN"),
        ({"y": spoiled(y, "red")}, "y must be numeric"),
        (
            {"y": np.column_stack([y, y]), "X_val": X, "y_val": y},
            "y has 2 columns, but y_val has 1",
        ),
        ({"y": y[1:]}, "X and y.*20 and 19"),
        ({"X_val": X}, "X_val was given without y_val"),
        ({"y_val": y}, "y_val was given without X_val"),
        ({"X_val": spoiled(X, np.nan), "y_val": y}, "X_val.*NaN"),
        ({"X_val": X[:, 1:], "y_val": y}, "X_val.*3 features"),
        ({"X_val": X, "y_val": y[1:]}, "X_val and y_val"),
        ({"X": FRAME, "X_val": FRAME[list("bacd")], "y_val": y}, "(?s)X_val.*same order"),
        ({"sample_weight": -np.ones(20)}, "sample_weight contains negative"),
        ({"sample_weight": np.zeros(20)}, "sample_weight is zero"),
        ({"sample_weight": np.arange(20) > 3}, "Split 0.*validation"),
        ({"sample_weight_val": np.ones(20)}, "sample_weight_val was given without"),
        ({"offset": y[1:]}, "offset has shape"),
        ({"offset": spoiled(y, np.nan)}, "offset contains NaN"),
        ({"offset_val": y}, "offset_val was given without X_val"),
        ({"X_val": X, "y_val": y, "offset": y}, "offset was given without offset_val"),
        ({"groups": [1, 2]}, "groups has 2"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises(ValueError, match=message):
        BilevelLpRegressor().fit(**{"X": X, "y": y, **arguments})
