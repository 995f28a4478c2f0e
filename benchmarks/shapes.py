"""Time least squares on 1,000 rows as the columns grow, to find a shape that a method misses.

Run from the repository's root: python -m benchmarks.shapes
"""

from time import process_time

import numpy as np

from sklearn_bilevel import BilevelLpRegressor

from . import common

N_ROWS = 1000
WIDTHS = np.round(100 * 1.1 ** np.arange(37)).clip(max=3000).astype(int)


def seconds(width: int) -> float:
    rng = np.random.default_rng(width)
    X = rng.normal(size=(N_ROWS, width))
    y = X[:, :20] @ rng.normal(size=20) + 2 * rng.normal(size=N_ROWS)
    start = process_time()
    BilevelLpRegressor().fit(X, y)
    return process_time() - start


def main() -> None:
    times = np.array([min(seconds(width), seconds(width)) for width in WIDTHS])
    ratios = times[:-1] / times[1:]
    common.print_header("columns", "seconds", "÷ the next larger")
    for row in zip(WIDTHS, times, [*ratios, np.nan], strict=True):
        common.print_row(*row)
    print(f"\nThe largest ratio is {ratios.max():.2f}.")


if __name__ == "__main__":
    main()
