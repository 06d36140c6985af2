"""What an instant gap would do to an account as it stood: heat maps and reverse stress tests."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from optsim.account.margin import Holding, MarginBook, MarginModel, raised
from optsim.engine.desk import Desk
from optsim.foundation.plugin import guarded
from optsim.instruments.time import DAY, day_of
from optsim.market.moment import by_term, shocked_vol, tilt
from optsim.market.shocked import Effect
from optsim.pricing import Valuation
from optsim.pricing.arrays import Floats

LARGEST_FALL, LARGEST_RISE = -0.99, 3.0
_SCAN, _ZOOM, _ROUNDS, _DIPS = 60, 12, 5, 2


class Part(NamedTuple):
    """The positions in one underlying, whose log price moves `beta` times as far as the first's."""

    name: str
    book: MarginBook
    model: MarginModel | None
    is_future: bool
    last_day: int
    """That of its market."""
    beta: float = 1.0

    def own(self, moves: Any) -> Any:
        return moves if self.beta == 1 else (1 + moves) ** self.beta - 1


@dataclass(frozen=True)
class Exposure:
    """An account as it stood at the end of a day. A move is one of the first market."""

    day: int
    equity: float
    spot: float
    """The first market's."""
    parts: Sequence[Part]
    """One for each underlying that is held."""

    @classmethod
    def of(cls, desk: Desk) -> "Exposure":
        parts = [
            Part(
                seat.name,
                seat.broker.margin.book(held),
                seat.broker.margin.model,
                seat.account.product.underlying == "future",
                seat.venue.feed.last_day,
            )
            for seat in desk.seats
            if (held := seat.account.held[None])
        ]
        portfolio, spot = desk.portfolio, desk.seats[0].account.moment.spot
        return cls(portfolio.now // DAY, portfolio.equity, spot, parts)

    @property
    def options(self) -> list[Holding]:
        return [option for part in self.parts for option in part.book.options]

    def ended_before(self, day: int) -> list[str]:
        """The markets in which it holds something, but whose data does not reach that day."""
        return [part.name for part in self.parts if part.last_day < day]

    def only(self, name: str | None) -> "Exposure":
        """The part in one market, which then takes a move as its own. With no name, all."""
        parts = [part._replace(beta=1.0) for part in self.parts if part.name == name]
        return replace(self, parts=parts) if name else self

    def overnight(self) -> "Exposure":
        """Without the options that expire by the day's end."""
        parts = []
        for part in self.parts:
            options = [o for o in part.book.options if day_of(o.contract.expiry) > self.day]
            if options or part.book.underlying:
                parts.append(part._replace(book=replace(part.book, options=options)))
        return replace(self, parts=parts)

    def weighted(self, betas: Mapping[str, float]) -> "Exposure":
        return replace(self, parts=[part._replace(beta=betas[part.name]) for part in self.parts])

    def profit(self, gap: Effect, days: float = 0.0) -> Floats:
        """For each move in `gap.spot`, so many days later."""
        nothing = np.zeros(np.size(gap.spot))
        return sum((_gapped(part, gap, days)[1] for part in self.parts), nothing)

    def excess(self, gap: Effect) -> Floats:
        """Equity less the maintenance requirement, to the cent."""
        excess = np.full(np.size(gap.spot), self.equity)
        for part in self.parts:
            book, profit = _gapped(part, gap)
            excess += profit
            if part.model is not None:
                label = f"{type(part.model).__name__}.requirements"
                needed = guarded(label, part.model.requirements, book)[1]
                excess -= raised(needed, 1 + gap.margin, part.model, book)
        return excess.round(2)

    def strikes(self) -> Floats:
        """The move that takes each option to its strike."""
        logs = [
            math.log(option.contract.strike / part.book.spot) / part.beta
            for part in self.parts
            for option in part.book.options
            if part.beta
        ]
        return np.expm1(np.minimum(logs, 2))

    def smallest_gap(self, room: Callable[[Floats], Floats], furthest: float) -> float:
        """The move nearest zero, on the way to `furthest`, that leaves no `room`; NaN if none.

        A bisection would miss a loss that larger moves undo, as between a butterfly's wings. So it
        scans, with a stop at each strike, and zooms in on the first breach and on dips before it.
        """
        stops = self.strikes() / furthest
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


def _gapped(part: Part, gap: Effect, days: float = 0.0) -> tuple[MarginBook, Floats]:
    """Each mark moves by the change in the model's price, at its own volatility plus the gap's.

    What the model misses of a mark fades evenly, and is gone at the expiry.
    """
    book, moves, options = part.book, part.own(np.atleast_1d(gap.spot)), []
    profit = book.underlying * book.spot * moves
    for option in book.options:
        before = option.greeks
        after = _revalued(before.shifted(moves, days=days), gap, is_future=part.is_future)
        left = after.years / before.years if before.years > 0 else 1.0
        mark = np.maximum(after.price + left * (option.mark - before.price), 0) + 0 * moves
        profit = profit + option.quantity * book.multiplier_of(option) * (mark - option.mark)
        options.append(replace(option, mark=mark, greeks=after))
    spot = book.spot * (1 + moves)
    return replace(book, options=options, spot=spot, underlying=book.underlying + 0 * spot), profit


def _revalued(option: Valuation, gap: Effect, *, is_future: bool) -> Valuation:
    """Under the gap's rate and volatility."""
    years, carry = option.years, 0.0 if is_future else gap.rate
    growth = option.growth * np.exp(carry * years)
    added = gap.vol + sum(size * by_term(years, term) for term, size in gap.termed)
    if gap.skew:
        added = added + gap.skew * tilt(option.strike, option.spot * growth, years)
    changes = {"rate": option.rate + gap.rate, "carry": option.carry + carry, "growth": growth}
    return type(option)(**option.inputs | changes | {"vol": shocked_vol(option.vol, added)})


def _dips(values: Floats) -> list[int]:
    """The rows of the lowest few local minima."""
    middle = values[1:-1]
    rows = 1 + np.flatnonzero((middle < values[:-2]) & (middle <= values[2:]))
    return sorted(rows.tolist(), key=values.__getitem__)[:_DIPS]
