"""The progress bar shows that a long fit is alive."""

import sys
import time

_WIDTH = 20
_SECONDS_BETWEEN_DRAWS = 0.1


class ProgressBar:
    """This redraws one line on standard error. Each report covers a share of what is left."""

    def __init__(self) -> None:
        self._drawn = -_SECONDS_BETWEEN_DRAWS
        self._left = 1.0
        self._passes = 0
        self._state = ""

    def __call__(self, mu: float, loss: float, residual: float | None, done: bool = False) -> None:
        shown = "-" if residual is None else f"{residual:.1e}"
        self._state = f" mu {mu:<8.2g} loss {loss:<12.6g} residual {shown:<8}"
        self._advance(done)

    def count_pass(self) -> None:
        self._passes += 1
        self._advance(done=False)

    def _advance(self, done: bool) -> None:
        self._left *= 0.0 if done else 1 - 1 / _WIDTH
        if not done and time.monotonic() - self._drawn < _SECONDS_BETWEEN_DRAWS:
            return
        self._drawn = time.monotonic()
        bar = "#" * int((1 - self._left) * _WIDTH)
        passes = f" passes {self._passes}" * (self._passes > 0)
        line = f"\r[{bar:.<{_WIDTH}}]{self._state}{passes}"
        print(line, end="\n" if done else "", file=sys.stderr, flush=True)
