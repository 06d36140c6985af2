"""The `bayesian` strategy."""

from datetime import date

import numpy as np

from optsim import Context, ExpiryEvent, OrderEvent, Plot, QuoteEvent, SplitEvent
from optsim_plugins.bayesian import Posterior
from optsim_plugins.bayesian.trader import panels
from optsim_plugins.bayesian.trader.candidates import Candidates, candidates, options_held
from optsim_plugins.bayesian.trader.decision import decide
from optsim_plugins.bayesian.trader.investor import Investor, NotReadyError
from optsim_plugins.bayesian.trader.purse import Purse
from optsim_plugins.bayesian.trader.settings import BayesianSettings

_FAILURES = {
    "infeasible": "no order meets the budget, the lot limit, the floor and the delta cap",
    "solver_limit": "the solver stopped before it had proved an optimum; raise max_nodes or gap",
    "margin": "no order was found that brings the margin within max_margin",
}


class Bayesian(BayesianSettings):
    """Update a view of trend and volatility, and hold the options that it values most."""

    def on_start(self, ctx: Context) -> None:
        self.investor, self.purse = Investor(self), Purse()
        self.beliefs: dict[date, Posterior] = {}
        self.payoffs: list[Plot] = []
        self.today: date | None = None
        self.profit, self.lack = 0.0, ""
        if self.valuation == "regression" and (self.trend is not None or self.vol is not None):
            ctx.warn("trend and vol hardly reach a regression's prices; use expected_payoff")

    def on_quotes(self, ctx: Context, event: QuoteEvent) -> None:
        if self.today == event.time.date():
            return
        self.today = event.time.date()
        try:
            opinion = self.investor.opinion(ctx)
        except NotReadyError as lack:
            if not self.lack:
                ctx.warn(f"it cannot trade on {self.today}: it needs {lack}")
            self.lack = str(lack)
            return
        is_due = len(self.beliefs) % self.every == 0
        self.beliefs[self.today] = opinion.belief
        if is_due and not ctx.orders:
            book = candidates(ctx, opinion)
            self._trade(ctx, book)
            self._report(ctx, book)

    def on_fill(self, ctx: Context, event: OrderEvent) -> None:
        self.purse.traded(ctx, event.order)

    def on_expiry(self, ctx: Context, event: ExpiryEvent) -> None:
        self.purse.settled(ctx, event)

    def on_split(self, ctx: Context, event: SplitEvent) -> None:
        self.purse.held = options_held(ctx)

    def on_end(self, ctx: Context) -> None:
        if self.beliefs:
            for plot in [*panels.posterior_plots(self.beliefs, self.confidence), *self.payoffs]:
                ctx.plot(plot)
        elif self.lack:
            ctx.warn(f"it never traded: at the end it still needs {self.lack}")

    def _trade(self, ctx: Context, book: Candidates) -> None:
        self.purse.held = options_held(ctx)
        status, legs, gain = decide(ctx, self, book, self.purse)
        ctx.note("decisions", status=status, contracts=len(book.held), legs=len(legs), gain=gain)
        if status in _FAILURES:
            ctx.alert(status, f"{_FAILURES[status]}. The book was kept")
        if legs:
            self.purse.traded(ctx, ctx.order(legs))
        if shares := ctx.positions.get("underlying"):  # delivered on exercise
            ctx.order({"underlying": -shares})

    def _report(self, ctx: Context, book: Candidates) -> None:
        held = options_held(ctx)
        units = book.units * np.array([held.get(leg, 0) for leg in book.contracts])
        before, self.profit = self.profit, float(units @ book.value) - self.purse.total
        ctx.record(
            "money", estimated_profit=self.profit, budget_left=self.budget - self.purse.total
        )
        if self.profit < 0 <= before:
            ctx.alert("negative_profit", f"the estimated profit has fallen to {self.profit:,.2f}")
        if held:
            day, spent = ctx.time.date(), self.purse.spent
            self.payoffs = [*panels.payoff_plots(day, book, units, spent, self.confidence)]
