"""The progress bar."""

import sys
import time

_WIDTH = 20
_SECONDS_BETWEEN_DRAWS = 0.1


class ProgressBar:
    """One line on standard error, redrawn in place."""

    def __init__(self) -> None:
        self._drawn = -_SECONDS_BETWEEN_DRAWS

    def __call__(self, done: float, mu: float, loss: float, residual: float | None) -> None:
        if done < 1 and time.monotonic() - self._drawn < _SECONDS_BETWEEN_DRAWS:
            return
        self._drawn = time.monotonic()
        bar = "#" * round(done * _WIDTH)
        shown = "-" if residual is None else f"{residual:.1e}"
        line = f"\r[{bar:.<{_WIDTH}}] mu {mu:<8.2g} loss {loss:<12.6g} residual {shown:<8}"
        print(line, end="\n" if done >= 1 else "", file=sys.stderr, flush=True)
