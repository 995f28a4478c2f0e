"""The progress bar."""

import sys
import time

_WIDTH = 20
_SECONDS_BETWEEN_DRAWS = 0.1


class ProgressBar:
    """One line on standard error, redrawn in place. Each report covers a share of what is left."""

    def __init__(self) -> None:
        self._drawn, self._left = -_SECONDS_BETWEEN_DRAWS, 1.0

    def __call__(self, mu: float, loss: float, residual: float | None, done: bool = False) -> None:
        self._left *= 0.0 if done else 1 - 1 / _WIDTH
        if not done and time.monotonic() - self._drawn < _SECONDS_BETWEEN_DRAWS:
            return
        self._drawn = time.monotonic()
        bar = "#" * int((1 - self._left) * _WIDTH)
        shown = "-" if residual is None else f"{residual:.1e}"
        line = f"\r[{bar:.<{_WIDTH}}] mu {mu:<8.2g} loss {loss:<12.6g} residual {shown:<8}"
        print(line, end="\n" if done else "", file=sys.stderr, flush=True)
