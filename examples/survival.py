"""Pick a few of 300 simulated markers that predict survival, and draw the curves that follow."""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_bilevel import BilevelLpCox

rng = np.random.default_rng(0)
X = rng.normal(size=(1150, 300))
deaths = 6 * rng.weibull(1.5, 1150) * np.exp(-X[:, :3] @ [0.7, -0.6, 0.5])
follow_up = rng.uniform(2, 12, 1150)
y = np.column_stack([np.minimum(deaths, follow_up), deaths <= follow_up])

model = BilevelLpCox(p=0.5, rule="1se").fit(X[:150], y[:150])
X, y = X[150:], y[150:]
for j in np.flatnonzero(model.coef_):
    print(f"one unit of marker {j} multiplies the hazard by {np.exp(model.coef_[j]):.2f}")
print(f"concordance on new rows: {model.score(X, y):.2f}")

years = np.linspace(0, 9, 200)
figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
thirds = np.array_split(model.predict(X).argsort(), 3)
for rows, risk, colour in zip(thirds, ("low", "middle", "high"), ("C0", "C1", "C3"), strict=True):
    predicted = model.predict_survival_function(X[rows], years).mean(axis=0)
    ax.plot(years, predicted, color=colour, label=f"{risk} risk")
    times, events = y[rows][y[rows, 0].argsort()].T
    seen = np.cumprod(1 - events / np.arange(len(rows), 0, -1))
    ax.step(times, seen, ":", where="post", color=colour)
ax.set(xlim=(0, 9), ylim=(0, 1.02), xlabel="years", ylabel="share alive")
ax.set_title("New rows by predicted risk: model (solid), Kaplan-Meier (dotted)", size="medium")
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
figure.savefig("survival.png", dpi=110)
