"""A rate that changes in steps."""

import numpy as np

from optsim.instruments.time import YEAR
from optsim.pricing.arrays import Floats, Ints


class Curve:
    """Each value holds from its instant until the next one's. The first also holds before."""

    def __init__(self, instants: Ints, values: Floats) -> None:
        self._instants, self._values = instants, values

    @classmethod
    def flat(cls, value: float) -> "Curve":
        return cls(np.zeros(1, dtype=np.int64), np.array([value], dtype=float))

    def plus(self, other: "Curve") -> "Curve":
        instants = np.union1d(self._instants, other._instants)
        return Curve(instants, np.array([self.at(t) + other.at(t) for t in instants.tolist()]))

    def at(self, instant: int) -> float:
        return float(self._values[self._row(instant)])

    def integral(self, start: int, end: int) -> float:
        """The rate summed over calendar time, in years, from one instant to another."""
        first, last = self._row(start), self._row(end)
        if first == last:
            return float(self._values[first]) * (end - start) / YEAR
        edges = np.array([start, *self._instants[first + 1 : last + 1], end])
        return float(self._values[first : last + 1] @ np.diff(edges)) / YEAR

    def _row(self, instant: int) -> int:
        if len(self._instants) == 1:
            return 0
        return max(int(self._instants.searchsorted(instant, side="right")) - 1, 0)
