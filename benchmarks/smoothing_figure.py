"""Draw the six smoothing functions and their square roots into smoothing.png."""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_bilevel.smoothing import get_smoothing

from .paper_phi import PHIS

if __name__ == "__main__":
    x = np.linspace(-1, 1, 801)
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for ax, p, title in zip(axes, (1, 0.5), ("φ(μ, x)", "φ(μ, x)$^{0.5}$"), strict=True):
        ax.plot(x, np.abs(x) ** p, "k:", label="μ = 0")
        for number, name in enumerate(PHIS, 1):
            ax.plot(x, get_smoothing(name).value(0.25, x) ** p, label=f"φ{number}, {name}")
        ax.set(xlabel="x", title=f"{title} at μ = 0.25")
    axes[0].legend(loc="upper center", fontsize="small")
    figure.savefig("smoothing.png", dpi=110)
