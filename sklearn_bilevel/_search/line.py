"""Rough solutions along one line of weights, at places that are evenly spaced in the logarithm."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from .samples import Sample, least, raised
from .settings import FINE_GAIN


@dataclass
class Line:
    """``solve(place, neighbour)`` gives a sample, and ``step`` is the ratio between two places."""

    solve: Callable[[float, Sample], Sample]
    step: float
    samples: dict[float, Sample] = field(default_factory=dict)

    @property
    def places(self) -> list[float]:
        """The sampled places, from the largest down."""
        return sorted(self.samples, reverse=True)

    @property
    def best(self) -> Sample:
        return least(map(self.samples.__getitem__, self.places))

    def add(self, place: float, neighbour: Sample) -> Sample:
        self.samples[place] = self.solve(place, neighbour)
        return self.samples[place]

    def refine(
        self, loss: float, cut: float, gain: float = FINE_GAIN, has_jumps: bool = False
    ) -> float:
        """Halve each interval that could hide a ``gain`` over a loss, and return the least loss.

        No interval gets much narrower than the share ``cut`` of a step.
        """
        while True:
            places = self.places
            losses = [self.samples[place].loss for place in places]
            loss = min([loss, *losses])
            i = self._hiding_place(places, losses, cut, raised(loss, -gain), has_jumps)
            if i is None:
                return loss
            middle = max(math.sqrt(places[i] * places[i + 1]), places[i] / self.step)
            self.add(middle, self.samples[places[i]])

    def _hiding_place(
        self,
        places: Sequence[float],
        losses: Sequence[float],
        cut: float,
        goal: float,
        has_jumps: bool,
    ) -> int | None:
        """Return the interval in which the loss could fall furthest below ``goal``, if any.

        A parabola sags below a secant by an eighth of its width times the change of slope at its
        ends. The loss has kinks, so it is taken to sag twice as far. If it has jumps, it may also
        fall by a good part of what it changes over the interval.
        """
        full = math.log(self.step)
        widths = [math.log(a / b) for a, b in zip(places, places[1:], strict=False)]
        slopes = [(b - a) / w for a, b, w in zip(losses, losses[1:], widths, strict=False)]
        # One interval alone shows no turn, so it is taken to be flat beyond its ends.
        padded = [slopes[0], *slopes, slopes[-1]] if len(slopes) > 1 else [0.0, *slopes, 0.0]
        turns = [abs(b - a) for a, b in zip(padded, padded[1:], strict=False)]
        found = None
        for i, width in enumerate(widths):
            # An interval wider than a step was jumped, because all but its first step is smooth.
            depth = min(width, full) * max(turns[i : i + 2])
            rise = abs(losses[i + 1] - losses[i])
            sag = depth * (1 - rise / depth) ** 2 / 4 if depth > rise else 0.0
            if has_jumps:
                sag = max(sag, rise / 4)
            bound = min(losses[i : i + 2]) - sag
            if bound < goal and width > 1.5 * cut * full:
                found = i
                goal = bound
        return found
