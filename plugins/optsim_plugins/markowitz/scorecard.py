"""What the strategy expected of each book, set against what happened."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from optsim import Context, Contract, Order, Plot
from optsim_plugins.markowitz.book import Allocator, Book, Choice
from optsim_plugins.markowitz.laws import annual_return
from optsim_plugins.markowitz.listed import Menu

_POOR = 0.5


@dataclass(frozen=True)
class _Period:
    """One book, from its opening to its expiry."""

    opened: date
    expiry: date
    equity: float
    book: Book


class Scorecard:
    """Writes the tables `rebalances`, `outcomes` and `scorecard`, and their charts."""

    def __init__(self) -> None:
        self.order: Order | None = None
        """The one that buys the present book."""
        self._period: _Period | None = None
        self._outcomes: list[dict[str, Any]] = []

    @property
    def is_open(self) -> bool:
        return self._period is not None

    def open(
        self, ctx: Context, menu: Menu, allocator: Allocator, choice: Choice, margin: float
    ) -> None:
        book, bound = choice.book, choice.fractional
        assert book and bound
        self._period = _Period(ctx.time.date(), menu.expiry.date, ctx.equity, book)
        ctx.note(
            "rebalances",
            expiry=str(menu.expiry.date),
            legs=int(np.count_nonzero(book.lots)),
            expected_return=book.expected_return,
            std=book.std,
            bound_return=bound.expected_return,
            bound_std=bound.std,
            lot_loss=choice.lot_loss,
            margin=margin / ctx.equity,
            crash_loss=book.crash_loss,
        )
        if choice.lot_loss > _POOR:
            ctx.warn(
                f"a book in whole lots is over {_POOR:.0%} worse than in fractions (see lot_loss); "
                "the account may be small for the contract, or the search may need more effort"
            )
        spots = ctx.spot * np.linspace(0.7, 1.3, 241)
        books = {"Whole lots": book, "Fractional lots": bound}
        lines = {name: 100 * allocator.profits(each, spots) for name, each in books.items()}
        axes = "Settlement price (points)", "Return on equity (%)"
        text = f"Chosen on {ctx.time:%Y-%m-%d} at a spot of {ctx.spot:,.2f}."
        ctx.plot(Plot("The latest book at expiry", pd.DataFrame(lines, spots), *axes, text=text))

    def review(self, ctx: Context) -> None:
        """Close the period once its options have settled, or drop it if they were never bought."""
        if self.order and self.order.status not in ("open", "filled"):
            self._period = self.order = None
        period = self._period
        if period is None or ctx.time.date() < period.expiry:
            return
        if ctx.time.date() == period.opened or any(isinstance(x, Contract) for x in ctx.positions):
            return
        book, realised = period.book, ctx.equity / period.equity - 1
        outcome = {
            "opened": str(period.opened),
            "years": book.years,
            "expected": book.mean,
            "deviation": book.deviation,
            "realised": realised,
            "surprise": (realised - book.mean) / book.deviation if book.deviation else math.nan,
        }
        ctx.note("outcomes", **outcome)
        self._outcomes.append(outcome | {"expiry": period.expiry})
        self._period = None

    def finish(self, ctx: Context) -> None:
        """Sum up the periods that have ended. Both deviations are about the expected returns."""
        if not self._outcomes:
            return
        periods = pd.DataFrame(self._outcomes).set_index("expiry")
        years = periods["years"].sum()
        misses = {
            "expected": periods["deviation"],
            "realised": periods["realised"] - periods["expected"],
        }
        for name, miss in misses.items():
            ctx.note(
                "scorecard",
                figures=name,
                periods=len(periods),
                annual_return=annual_return(np.prod(1 + periods[name].to_numpy()), years),
                annual_std=math.sqrt((miss**2).sum() / years),
            )
        expected, band = periods["expected"], 2 * periods["deviation"]
        lines = {
            "Realised": periods["realised"],
            "Expected": expected,
            "Two deviations above": expected + band,
            "Two deviations below": expected - band,
        }
        axes = "Expiry (date)", "Return over the period (%)"
        data = 100 * pd.DataFrame(lines)
        ctx.plot(Plot("Expected and realised returns", data, *axes, points=["Realised"]))
