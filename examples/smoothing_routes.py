"""Run the paper's Algorithm 1 under two smoothing functions, and draw both routes."""

import matplotlib.pyplot as plt

from sklearn_bilevel import BilevelLpRegressor
from sklearn_bilevel.datasets import make_sparse_splits
from sklearn_bilevel.plotting import ConvergenceDisplay

data = make_sparse_splits(150, 80, random_state=0)
figure, (routes, *panels) = plt.subplots(1, 3, figsize=(15, 4.5), layout="constrained")
for phi, panel in zip(["triweight", "sqrt"], panels, strict=True):
    model = BilevelLpRegressor(
        p=0.5, phi=phi, fit_intercept=False, init="continuation", mu_init=1.0, mu_decay=0.5
    )
    history = model.fit(data.X, data.y, X_val=data.X_val, y_val=data.y_val).history_
    smoothed = history["mu"] > 0
    routes.loglog(history["mu"][smoothed], history["lambda"][smoothed, 0], ".-", label=phi)
    ConvergenceDisplay.from_estimator(model, ax=panel)
    panel.set_title(f"{phi}: {panel.get_title()}")
    print(f"{phi}: loss {model.validation_loss_:.3g} after {model.n_iter_} steps in λ")

routes.set(xlabel="μ", ylabel="λ1", title="The routes")
routes.invert_xaxis()
routes.legend()
figure.savefig("smoothing_routes.png")
