"""The mean-variance allocator on a listed chain."""

from datetime import date
from typing import Annotated

import numpy as np
from pydantic import Field

from optsim import Context, Contract, QuoteEvent, SpotEvent, Strategy
from optsim_plugins.markowitz.book import Allocator, Choice, Limits
from optsim_plugins.markowitz.investor import Investor
from optsim_plugins.markowitz.laws import Floats
from optsim_plugins.markowitz.listed import Menu, model_of
from optsim_plugins.markowitz.scorecard import Scorecard


class Markowitz(Investor, Strategy):
    """Hold the book of options, underlying and cash with the best return for its variance.

    It is held to expiry and then chosen afresh. Targets on greeks are on the book when it is
    bought, in the account's units.
    """

    days: Annotated[int, Field(ge=1)] = 30
    """The calendar days to the expiry, which is also the horizon."""
    root: str | None = None
    """Trade only this root, such as SPXW."""
    max_margin: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The most margin when a book is bought, as a share of equity."""
    max_loss: Annotated[float, Field(gt=0, le=10)] = 0.2
    """The most that a move of up to `crash`, either way, may lose, as a share of equity."""
    crash: Annotated[float, Field(gt=0, lt=1)] = 0.2
    """The size of that move, as a share of the spot."""
    max_lots: Annotated[int, Field(ge=1)] | None = None
    """The most contracts of any one option."""
    candidates: Annotated[int, Field(ge=2, le=200)] = 16
    """The most strikes to choose among."""
    effort: Annotated[int, Field(ge=100)] = 1000
    """The quadratic programs that a search for whole lots may solve."""

    def on_start(self, ctx: Context) -> None:
        self._scorecard = Scorecard()
        self._tried_on: date | None = None
        self._alerted = False

    def on_spot(self, ctx: Context, event: SpotEvent) -> None:
        self._scorecard.review(ctx)

    def on_quotes(self, ctx: Context, event: QuoteEvent) -> None:
        self._scorecard.review(ctx)
        busy = self._scorecard.is_open or ctx.orders or self._tried_on == event.time.date()
        if not busy and ctx.can_open and ctx.equity > 0:
            self._rebalance(ctx)
            self._tried_on = event.time.date()

    def on_end(self, ctx: Context) -> None:
        self._scorecard.finish(ctx)

    def _rebalance(self, ctx: Context) -> None:
        expiry = ctx.chain.nearest_expiry(self.days, self.root)
        if (view := self._view(ctx, model_of(ctx, expiry).vol)) is None:
            ctx.warn(f"it waits while there is too little history for {self.vol}")
            return
        menu = Menu(ctx, expiry, view, self.candidates, widest=self.crash)

        def margin(lots: Floats) -> float:
            return ctx.margin_after(_trades(ctx, menu, lots))

        limits = Limits(self.max_margin, self.max_loss, self.crash, self.max_lots, self._targets())
        allocator = Allocator(menu, limits, ctx.equity, _costs(ctx, menu), margin)
        choice = allocator.choose(self._goal(), self.effort)
        if choice.book is None:
            if not self._alerted:
                ctx.alert("unreachable_target", _shortfall(ctx, choice))
        else:
            self._scorecard.open(ctx, menu, allocator, choice, margin(choice.book.lots))
            if trades := _trades(ctx, menu, choice.book.lots):
                self._scorecard.order = ctx.order(trades, tag="rebalance")
        self._alerted = choice.book is None


def _trades(ctx: Context, menu: Menu, lots: Floats) -> dict[Contract | str, float]:
    """What turns the present positions into these lots."""
    trades = dict(zip(menu.legs, (lots * menu.quantities).tolist(), strict=True))
    trades["underlying"] -= ctx.positions.get("underlying", 0)
    return {leg: quantity for leg, quantity in trades.items() if quantity}


def _costs(ctx: Context, menu: Menu) -> Floats:
    """The money lost in trading one lot."""
    terms = ctx.execution
    options = terms.spread_paid * menu.half_spreads[:-1] + terms.fee_per_contract
    return np.append(options, terms.underlying_cost * menu.mids[-1])


def _shortfall(ctx: Context, choice: Choice) -> str:
    if (near := choice.fractional) is None:
        reason = "no book meets the targets on greeks within the limits"
    else:
        figures = f"a return of {near.expected_return:.2%} at a deviation of {near.std:.2%}"
        reason = (
            f"no book of whole lots was found within the limits, though fractions give {figures}"
            if choice.reachable
            else f"the target is out of reach within the limits; the nearest found is {figures}"
        )
    held = ctx.positions.get("underlying", 0)
    kept = f"{held:g} of the underlying" if held else "cash"
    return f"{reason}. The book ({kept}) is kept, and each session brings a new try"
