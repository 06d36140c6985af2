"""What an instant gap would do to an account as it stood: heat maps and reverse stress tests."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from optsim.account.broker import Broker
from optsim.account.margin import MarginBook, MarginModel
from optsim.foundation.plugin import guarded
from optsim.market.moment import shocked_vol
from optsim.pricing.arrays import Floats

LARGEST_FALL, LARGEST_RISE = -0.99, 3.0
_SCAN, _ZOOM, _ROUNDS, _DIPS = 60, 12, 5, 2


@dataclass(frozen=True)
class Exposure:
    """An account as it stood at the end of a day."""

    day: int
    equity: float
    book: MarginBook
    model: MarginModel | None

    @classmethod
    def of(cls, broker: Broker) -> "Exposure":
        account, margin = broker.account, broker.margin
        return cls(
            account.moment.day, account.equity, margin.book(account.quantities()), margin.model
        )

    def profit(self, moves: Floats, vol: float = 0.0) -> Floats:
        return self._gapped(moves, vol)[1]

    def excess(self, moves: Floats, vol: float) -> Floats:
        """Equity less the maintenance requirement, to the cent."""
        assert self.model is not None
        book, profit = self._gapped(moves, vol)
        label = f"{type(self.model).__name__}.requirements"
        return np.round(self.equity + profit - guarded(label, self.model.requirements, book)[1], 2)

    def smallest_gap(self, room: Callable[[Floats], Floats], furthest: float) -> float:
        """The move nearest zero, on the way to `furthest`, that leaves no `room`; NaN if none.

        A bisection would miss a loss that larger moves undo, as between a butterfly's wings. So it
        scans, with a stop at each strike, and zooms in on the first breach and on dips before it.
        """
        strikes = np.array([option.contract.strike for option in self.book.options])
        stops = (strikes / self.book.spot - 1) / furthest
        shares = np.union1d(np.linspace(0, 1, _SCAN + 1) ** 2, stops[(stops > 0) & (stops < 1)])
        gap = math.nan
        for _ in range(_ROUNDS):
            left = room(shares * furthest)
            clear = int(np.append(left < 0, True).argmax())
            gap = float(shares[clear] * furthest) if clear < len(shares) else gap
            spans = [(row - 1, row + 1) for row in _dips(left[:clear])]
            spans += [(clear - 1, clear)] * (0 < clear < len(shares))
            if not spans:
                break
            ends = shares[np.array(spans)].T
            shares = np.unique(np.linspace(ends[0], ends[1], _ZOOM + 1))
        return gap + 0.0

    def _gapped(self, moves: Floats, vol: float) -> tuple[MarginBook, Floats]:
        """Each mark moves by the change in the model's price, at its own volatility plus `vol`."""
        book, options = self.book, []
        profit = book.underlying * book.spot * moves
        for option in book.options:
            before = option.greeks
            after = before.shifted(moves, shocked_vol(before.vol, vol))
            mark = np.maximum(option.mark + after.price - before.price, 0) + 0 * moves
            profit = profit + option.quantity * book.multiplier_of(option) * (mark - option.mark)
            options.append(replace(option, mark=mark, greeks=after))
        spot = book.spot * (1 + moves)
        return replace(
            book, options=options, spot=spot, underlying=book.underlying + 0 * spot
        ), profit


def _dips(values: Floats) -> list[int]:
    """The rows of the lowest few local minima."""
    middle = values[1:-1]
    rows = 1 + np.flatnonzero((middle < values[:-2]) & (middle <= values[2:]))
    return sorted(rows.tolist(), key=values.__getitem__)[:_DIPS]
