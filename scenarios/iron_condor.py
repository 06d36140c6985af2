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
        if min(ctx.positions.values(), default=0) < 0:
            cost = -sum(quantity * ctx.mark(leg) for leg, quantity in self.legs.items())
            days_left = (self.expiry - event.time.date()).days
            if -self.stop < 1 - cost / self.credit < self.target and days_left > self.roll_days:
                return
            ctx.close()
        if min(ctx.positions.values(), default=0) >= 0:  # a wing with no bid may be left over
            e = event.chain.nearest_expiry(days=self.days)
            shorts, wings = (
                (e.put(delta=0.16), e.call(delta=0.16)),
                (e.put(delta=0.05), e.call(delta=0.05)),
            )
            self.legs = dict.fromkeys(shorts, -1) | dict.fromkeys(wings, 1)
            self.credit, self.expiry = -ctx.order(self.legs).price, e.date
