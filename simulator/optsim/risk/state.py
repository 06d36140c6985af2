"""What hedge rules and alert rules both see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from optsim.pricing.arrays import Floats, lazy
from optsim.risk.book import Book, Leg


@dataclass(kw_only=True)
class PositionState:
    """A strategy's position, with one entry a path: one in a replay, thousands in a comparison.

    The greeks are those of the strategy's own positions, without the hedge, and each is computed
    only if read. A position begins when the book opens from flat or is wholly replaced.
    """

    held: Floats
    """The hedge in hand, in units of the underlying."""
    step: int
    """Snapshots since the position began."""
    rate: float
    _book: Book
    _pnl: Callable[[], Floats]

    @property
    def spot(self) -> Floats:
        return self._book.spot

    @property
    def delta(self) -> Floats:
        """In units of the underlying."""
        return self._book.delta

    @property
    def gamma(self) -> Floats:
        return self._book.gamma

    @property
    def speed(self) -> Floats:
        return self._book.speed

    @property
    def vega(self) -> Floats:
        """For a point of volatility."""
        return self._book.vega

    @property
    def theta(self) -> Floats:
        """For a calendar day."""
        return self._book.theta

    @property
    def vol(self) -> Floats:
        """The volatility behind the greeks, weighted by vega if the legs differ."""
        return self._book.vol

    @property
    def legs(self) -> Sequence[Leg]:
        return self._book.legs

    @lazy
    def pnl(self) -> Floats:
        """The position's profit with its hedge and their financing, from just after entry."""
        return self._pnl()

    @lazy
    def years_left(self) -> Floats | float:
        """Until the first leg settles."""
        return reduce(np.minimum, [leg.greeks.years for leg in self.legs] or [np.nan])

    @lazy
    def size(self) -> Floats | float:
        """The largest leg times the multiplier."""
        sizes: list[Any] = [np.abs(leg.units) for leg in self.legs]
        return reduce(np.maximum, sizes or [np.nan])

    def at_vol(self, vol: Floats | float) -> Book:
        """The greeks at another volatility, as in `state.at_vol(0.25).delta`."""
        return self._book.at_vol(vol)
