"""Learn a ridge weight for each of 20 groups, beside one weight, ElasticNetCV and Optuna."""

import numpy as np
import optuna
from sklearn.linear_model import ElasticNetCV, Lasso
from sklearn.metrics import mean_squared_error
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common

GROUPS = np.repeat(np.arange(20), 10)
N_ROWS = 300


def grouped_data(seed: int) -> tuple:
    """Return training and test rows whose groups' coefficients differ 100-fold in size."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(N_ROWS + 5000, len(GROUPS)))
    signal = X @ (rng.normal(size=len(GROUPS)) * np.logspace(0, -2, 20)[GROUPS])
    y = signal + signal.std() / 2 * rng.normal(size=len(X))
    return X[:N_ROWS], y[:N_ROWS], X[N_ROWS:], y[N_ROWS:]


def tpe_loss(X: np.ndarray, y: np.ndarray, folds: list, seconds: float) -> tuple[float, int]:
    """Return the best loss that TPE finds for the same 21 weights, and its number of trials."""
    centred = [(X - X[a].mean(axis=0), y - y[a].mean(), a, b) for a, b in folds]
    grams = [Z[a].T @ Z[a] for Z, _, a, _ in centred]

    def objective(trial: optuna.Trial) -> float:
        sparse = trial.suggest_float("sparse", 1e-4, 1, log=True)
        ridge = np.array([trial.suggest_float(f"ridge{g}", 1e-3, 1e3, log=True) for g in range(20)])
        losses = []
        for (Z, target, a, b), gram in zip(centred, grams, strict=True):
            # Ridge penalties are extra rows of a lasso problem.
            extra = 2 * len(a) * ridge[GROUPS]
            rows = np.vstack([Z[a], np.diag(np.sqrt(extra))])
            lasso = Lasso(sparse * len(a) / len(rows), fit_intercept=False, tol=1e-8)
            lasso.set_params(precompute=gram + np.diag(extra))
            lasso.fit(rows, np.pad(target[a], (0, len(GROUPS))))
            losses.append(np.mean((Z[b] @ lasso.coef_ - target[b]) ** 2))
        return float(np.mean(losses))

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(objective, timeout=seconds)
    return study.best_value, len(study.trials)


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    common.print_header(
        *("seed", "residual", "20 groups, s", "÷ one group", "test MSE ÷ ElasticNetCV's"),
        *("validation loss ÷ TPE's", "TPE's trials"),
    )
    for seed in range(5):
        X, y, X_test, y_test = grouped_data(seed)
        folds = common.five_folds(X)
        many, seconds = common.timed(BilevelLpRegressor(cv=folds, ridge_groups=GROUPS).fit, X, y)
        single = common.timed(BilevelLpRegressor(cv=folds).fit, X, y)[1]
        grid = ElasticNetCV(l1_ratio=common.L1_RATIOS, cv=folds).fit(X, y)
        errors = [mean_squared_error(y_test, model.predict(X_test)) for model in (many, grid)]
        loss, trials = tpe_loss(X, y, folds, 10 * seconds)
        ratios = seconds / single, errors[0] / errors[1], many.validation_loss_ / loss
        common.print_row(seed, many.bkkt_residual_, seconds, *ratios, trials)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
