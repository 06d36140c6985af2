"""Margins that charge a book's worst loss over a grid of scenarios."""

from collections import defaultdict
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from optsim import MarginBook, Money
from optsim_plugins.margin_models.grid import GridMargin, Shift, worst_loss

Share = Annotated[float, Field(ge=0, lt=1)]
Points = Annotated[Money, Field(ge=0)]

_STOCK_RATE = 0.20  # the margin rate of a stock or a narrow index; a broad index has less


class Portfolio(GridMargin):
    """Portfolio-margin-style: the worst loss over ten moves in the spot."""

    down: Share | None = None
    """The largest fall: by default 8%, or 15% if the product's margin_rate is a stock's 20%."""
    up: Share | None = None
    """The largest rise: by default 6%, or 15% for a stock."""
    minimum: Points = 0.375
    """The least for a contract, times the multiplier. A long one needs no more than its value."""

    def needed(self, book: MarginBook) -> np.ndarray:
        down, up = (0.15, 0.15) if book.margin_rate >= _STOCK_RATE else (0.08, 0.06)
        ends = (-(down if self.down is None else self.down), up if self.up is None else self.up)
        loss = worst_loss(book, [Shift(end * fifths / 5) for end in ends for fifths in range(1, 6)])
        floor = sum(
            np.abs(o.quantity)
            * np.where(o.quantity > 0, np.minimum(self.minimum, o.mark), self.minimum)
            for o in book.options
        )
        return np.maximum(loss, floor * book.multiplier)


class Span(GridMargin):
    """SPAN-style: the worst loss over sixteen scenarios of price and volatility, a day later."""

    scan_range: Share = 0.06
    """The range of price moves, as a share of the spot."""
    scan_points: Points | None = None
    """The range in points of the underlying, in place of scan_range."""
    vol_range: Share = 0.04
    """What is added to and taken from each implied volatility."""
    extreme_ranges: Annotated[float, Field(ge=0, le=10)] = 3.0
    """The size of the two extreme moves, in ranges."""
    extreme_weight: Annotated[float, Field(ge=0, le=1)] = 0.33
    """The share of an extreme move's loss that counts."""
    days: Annotated[float, Field(ge=0, le=30)] = 1.0
    """The calendar days that pass in each scenario."""
    short_minimum: Share = 0.005
    """The least for a short option, as a share of the value of its underlying."""

    def needed(self, book: MarginBook) -> np.ndarray:
        scan = self.scan_range if self.scan_points is None else self.scan_points / book.spot
        shifts = [
            Shift(scan * thirds / 3, vol_added=side * self.vol_range)
            for thirds in range(-3, 4)
            for side in (-1, 1)
        ]
        extreme = scan * self.extreme_ranges
        shifts += [Shift(side * extreme, weight=self.extreme_weight) for side in (-1, 1)]
        shorts = sum(np.maximum(-option.quantity, 0) for option in book.options)
        floor = self.short_minimum * shorts * book.multiplier * book.spot
        return np.maximum(worst_loss(book, shifts, self.days), floor)


class Meff(GridMargin):
    """MEFF-style: the worst loss over eleven prices and two volatilities, plus time spreads."""

    points: Points = 900.0
    """The largest move either way, in points of the underlying."""
    vol_shift: Share = 0.45
    """Each implied volatility rises and falls by this share of itself."""
    spread_charge: Points = 24.0
    """Points for each unit of delta in one expiry that another expiry's offsets."""

    def needed(self, book: MarginBook) -> np.ndarray:
        shifts = [
            Shift(self.points / book.spot * fifths / 5, vol_factor=1 + side * self.vol_shift)
            for fifths in range(-5, 6)
            for side in (-1, 1)
        ]
        return worst_loss(book, shifts) + self.spread_charge * _offset_delta(book)


def _offset_delta(book: MarginBook) -> Any:
    """The lesser of the long and the short expiries' deltas. The underlying joins the nearest."""
    deltas: dict[date, Any] = defaultdict(float)
    for option in book.options:
        deltas[option.contract.expiry] += option.quantity * book.multiplier * option.greeks.delta
    if len(deltas) < 2:
        return 0.0
    deltas[min(deltas)] += book.underlying
    return (sum(map(np.abs, deltas.values())) - np.abs(sum(deltas.values()))) / 2
