"""The progress bar shows that a long fit is alive."""

import sys
import time

_WIDTH = 20
_SECONDS_BETWEEN_DRAWS = 0.1
# The shares of what is left that one report covers. A fit has many trial points and few steps.
_TRIAL_SHARE = 0.01
_STEP_SHARE = 0.05


class ProgressBar:
    """One line on standard error, which is drawn at once, and again as the fit reports."""

    def __init__(self) -> None:
        self._left = 1.0
        self._passes = 0
        self._state = " starting"
        self._draw(end="")

    def __call__(self, mu: float, loss: float, residual: float | None, done: bool = False) -> None:
        shown = "-" if residual is None else f"{residual:.1e}"
        self._state = f" mu {mu:<8.2g} loss {loss:<12.6g} residual {shown:<8}"
        if done:
            self._left = 0.0
            self._draw(end="\n")
        else:
            self._advance(_TRIAL_SHARE if residual is None else _STEP_SHARE)

    def count_pass(self) -> None:
        self._passes += 1
        self._advance(_STEP_SHARE)

    def _advance(self, share: float) -> None:
        self._left *= 1 - share
        if time.monotonic() - self._drawn >= _SECONDS_BETWEEN_DRAWS:
            self._draw(end="")

    def _draw(self, end: str) -> None:
        self._drawn = time.monotonic()
        bar = "#" * int((1 - self._left) * _WIDTH)
        passes = f" passes {self._passes}" if self._passes else ""
        print(f"\r[{bar:.<{_WIDTH}}]{self._state}{passes}", end=end, file=sys.stderr, flush=True)
