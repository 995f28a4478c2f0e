"""Print adelie's time for seven cross-validated paths on one .npz file.

adelie pins an old NumPy, so this script runs in an environment of its own.
"""

import sys
import time

import adelie
import numpy as np

if __name__ == "__main__":
    data = np.load(sys.argv[1])
    X, y, times = np.asfortranarray(data["X"]), data["y"].astype(float), []
    while len(times) < 5 and sum(times) < 2:
        start = time.perf_counter()
        for ratio in data["ratios"]:
            glm = adelie.glm.gaussian(y)
            adelie.cv_grpnet(X, glm, alpha=ratio, min_ratio=1e-3, seed=0, progress_bar=False)
        times.append(time.perf_counter() - start)
    print(min(times))
