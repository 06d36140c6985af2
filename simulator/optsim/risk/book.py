"""The greeks of a set of positions, on one path or on many."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from optsim.account.account import Account, Quantities
from optsim.instruments.contract import Contract
from optsim.pricing import Valuation
from optsim.pricing.arrays import Floats, anywhere, lazy


class Leg(NamedTuple):
    """An option position: `units` is its quantity times the multiplier."""

    units: Floats | float
    greeks: Valuation


class Greeks(NamedTuple):
    """Delta in units of the underlying; vega for a point of volatility; theta for a day."""

    delta: float
    gamma: float
    vega: float
    theta: float


class Book:
    """Options and a holding of the underlying. Each figure has one entry a path.

    Vega is for a point of volatility and theta for a calendar day. Nothing is computed until read.
    """

    def __init__(self, spot: Floats, legs: Sequence[Leg], underlying: Floats | float = 0.0) -> None:
        self.spot, self.legs, self.underlying = spot, legs, underlying

    @lazy
    def delta(self) -> Floats:
        options = self._total("delta")
        return options + self.underlying if anywhere(self.underlying) else options

    @lazy
    def gamma(self) -> Floats:
        return self._total("gamma")

    @lazy
    def speed(self) -> Floats:
        return self._total("speed")

    @lazy
    def vega(self) -> Floats:
        return self._total("vega_per_point")

    @lazy
    def theta(self) -> Floats:
        return self._total("theta_per_day")

    @lazy
    def value(self) -> Floats:
        """By the model, which may differ from the marks."""
        return self._total("price") + self.underlying * self.spot

    @lazy
    def vol(self) -> Floats:
        """The legs' volatilities, weighted by the size of their vegas. NaN with no options."""
        if len(self.legs) <= 1:
            return self._spread(self.legs[0].greeks.vol if self.legs else np.nan)
        weights = [np.abs(leg.units * leg.greeks.vega_per_point) + 1e-300 for leg in self.legs]
        total = reduce(add, weights)
        shares = (w / total * leg.greeks.vol for w, leg in zip(weights, self.legs, strict=True))
        return self._spread(reduce(add, shares))

    def at_vol(self, vol: Floats | float) -> "Book":
        """The same positions, with every option at one volatility."""
        legs = [Leg(units, greeks.shifted(vol=vol)) for units, greeks in self.legs]
        return Book(self.spot, legs, self.underlying)

    def scaled_vol(self, factor: Floats | float) -> "Book":
        """The same positions, with each option's own volatility multiplied."""
        legs = [Leg(units, greeks.shifted(vol=greeks.vol * factor)) for units, greeks in self.legs]
        return Book(self.spot, legs, self.underlying)

    def moved(self, move: Floats | float) -> "Book":
        """The same positions after a relative move in the spot."""
        legs = [Leg(units, greeks.shifted(move)) for units, greeks in self.legs]
        return Book(self.spot * (1 + move), legs, self.underlying)

    def _total(self, greek: str) -> Floats:
        parts = [units * getattr(greeks, greek) for units, greeks in self.legs]
        return self._spread(reduce(add, parts) if parts else 0.0)

    def _spread(self, values: Floats | float) -> Floats:
        """One entry a path, and read-only, because all rules of a comparison share it."""
        if not (isinstance(values, np.ndarray) and values.shape == self.spot.shape):
            values = np.full(self.spot.shape, values)
        values.setflags(write=False)
        return values


def book_of(account: Account, quantities: Quantities) -> Book:
    """A replay's positions at their marks, as a book on one path."""
    legs = [
        Leg(quantity * account.units(instrument), account.mark(instrument).greeks)
        for instrument, quantity in quantities.items()
        if isinstance(instrument, Contract)
    ]
    return Book(np.array([account.moment.spot]), legs, account.exposure(quantities))


def greeks_of(book: Book) -> Greeks:
    return Greeks(book.delta.item(), book.gamma.item(), book.vega.item(), book.theta.item())
