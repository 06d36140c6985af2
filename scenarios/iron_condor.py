from optsim import Context, QuoteEvent, Strategy


class IronCondor(Strategy):
    """Sell a condor. Close it at a target, at a stop or near expiry, and sell the next."""

    days: int = 45
    target: float = 0.5
    """The profit at which to close, as a share of the credit."""
    stop: float = 2.0
    """The loss at which to close, likewise."""
    roll_days: int = 21

    def on_quotes(self, ctx: Context, event: QuoteEvent) -> None:
        for deal in ctx.deals:
            if not -self.stop < deal.profit_share < self.target:
                deal.close("profit" if deal.profit > 0 else "loss")
            elif deal.days_left <= self.roll_days:
                deal.close("days_left")
        if not ctx.deals and not ctx.orders:
            e = event.chain.nearest_expiry(days=self.days)
            wings = {e.put(delta=0.05): 1, e.call(delta=0.05): 1}
            ctx.order({e.put(delta=0.16): -1, e.call(delta=0.16): -1} | wings, new_deal=True)
