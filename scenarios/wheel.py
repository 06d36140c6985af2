from optsim import Context, QuoteEvent, Strategy


class Wheel(Strategy):
    """Sell a put until the shares are assigned, and then a call until they are called away."""

    delta: float = 0.3
    days: int = 28

    def on_quotes(self, ctx: Context, event: QuoteEvent) -> None:
        if not (ctx.deals or ctx.orders):
            expiry = event.chain.nearest_expiry(days=self.days)
            pick = expiry.call if ctx.positions else expiry.put
            ctx.order({pick(delta=self.delta): -1})
