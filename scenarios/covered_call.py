from optsim import Context, QuoteEvent, Strategy


class CoveredCall(Strategy):
    """Hold the underlying, and keep one call written against it."""

    delta: float = 0.3
    days: int = 28

    def on_start(self, ctx: Context) -> None:
        ctx.order({"underlying": ctx.multiplier})

    def on_quotes(self, ctx: Context, event: QuoteEvent) -> None:
        if list(ctx.positions) == ["underlying"]:
            ctx.order({event.chain.nearest_expiry(days=self.days).call(delta=self.delta): -1})
