"""What an instant gap would do to an account as it stood: heat maps and reverse stress tests."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optsim.account.margin import MarginBook, MarginModel
from optsim.engine.desk import Desk
from optsim.foundation.plugin import guarded
from optsim.instruments.time import DAY
from optsim.market.moment import shocked_vol
from optsim.pricing.arrays import Floats

LARGEST_FALL, LARGEST_RISE = -0.99, 3.0
_SCAN, _ZOOM, _ROUNDS, _DIPS = 60, 12, 5, 2


class Part(NamedTuple):
    """The positions in one underlying, whose log price moves `beta` times as far as the first's."""

    name: str
    book: MarginBook
    model: MarginModel | None
    beta: float = 1.0

    def own(self, moves: Floats) -> Floats:
        return moves if self.beta == 1 else (1 + moves) ** self.beta - 1


@dataclass(frozen=True)
class Exposure:
    """An account as it stood at the end of a day. A move is one of the first market."""

    day: int
    equity: float
    parts: Sequence[Part]
    """One for each underlying that is held."""

    @classmethod
    def of(cls, desk: Desk) -> "Exposure":
        parts = [
            Part(seat.name, seat.broker.margin.book(held), seat.broker.margin.model)
            for seat in desk.seats
            if (held := seat.account.quantities())
        ]
        return cls(desk.portfolio.now // DAY, desk.portfolio.equity, parts)

    def weighted(self, betas: Mapping[str, float]) -> "Exposure":
        return replace(self, parts=[part._replace(beta=betas[part.name]) for part in self.parts])

    def profit(self, moves: Floats, vol: float = 0.0) -> Floats:
        return sum((_gapped(part, moves, vol)[1] for part in self.parts), 0.0 * moves + 0.0)

    def excess(self, moves: Floats, vol: float) -> Floats:
        """Equity less the maintenance requirement, to the cent."""
        excess = np.full(len(moves), self.equity)
        for part in self.parts:
            book, profit = _gapped(part, moves, vol)
            excess += profit
            if part.model is not None:
                label = f"{type(part.model).__name__}.requirements"
                excess -= guarded(label, part.model.requirements, book)[1]
        return excess.round(2)

    def smallest_gap(self, room: Callable[[Floats], Floats], furthest: float) -> float:
        """The move nearest zero, on the way to `furthest`, that leaves no `room`; NaN if none.

        A bisection would miss a loss that larger moves undo, as between a butterfly's wings. So it
        scans, with a stop at each strike, and zooms in on the first breach and on dips before it.
        """
        logs = [
            math.log(option.contract.strike / part.book.spot) / part.beta
            for part in self.parts
            for option in part.book.options
            if part.beta
        ]
        stops = np.expm1(np.minimum(logs, 2)) / furthest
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


def _gapped(part: Part, moves: Floats, vol: float) -> tuple[MarginBook, Floats]:
    """Each mark moves by the change in the model's price, at its own volatility plus `vol`."""
    book, moves, options = part.book, part.own(moves), []
    profit = book.underlying * book.spot * moves
    for option in book.options:
        before = option.greeks
        after = before.shifted(moves, shocked_vol(before.vol, vol))
        mark = np.maximum(option.mark + after.price - before.price, 0) + 0 * moves
        profit = profit + option.quantity * book.multiplier_of(option) * (mark - option.mark)
        options.append(replace(option, mark=mark, greeks=after))
    spot = book.spot * (1 + moves)
    return replace(book, options=options, spot=spot, underlying=book.underlying + 0 * spot), profit


def _dips(values: Floats) -> list[int]:
    """The rows of the lowest few local minima."""
    middle = values[1:-1]
    rows = 1 + np.flatnonzero((middle < values[:-2]) & (middle <= values[2:]))
    return sorted(rows.tolist(), key=values.__getitem__)[:_DIPS]
