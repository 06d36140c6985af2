"""What the trader has spent."""

from collections import defaultdict

from optsim import Context, Contract, ExpiryEvent, Order
from optsim_plugins.bayesian.trader.candidates import (
    Series,
    fill_price,
    options_held,
    series_of,
)


class Purse:
    """Premiums and fees paid, less sales and settlements, by expiry.

    The account's cash would not do: it also holds interest and the trades of a hedge rule.
    """

    def __init__(self) -> None:
        self.spent: dict[Series, float] = defaultdict(float)
        self.held: dict[Contract, float] = {}

    @property
    def total(self) -> float:
        return sum(self.spent.values())

    def traded(self, ctx: Context, order: Order) -> None:
        """Lots come from the positions, since a forced order may also close a hedge's options."""
        now, terms = options_held(ctx), ctx.execution
        paid = 1 if order.origin == "margin_call" else terms.spread_paid
        for leg in order.legs:
            if isinstance(leg, Contract) and (lots := now.get(leg, 0) - self.held.get(leg, 0)):
                premium = lots * fill_price(ctx, leg, lots > 0, paid) * ctx.chain.multiplier(leg)
                self.spent[series_of(leg)] += premium + abs(lots) * terms.fee_per_contract
                self.held[leg] = now.get(leg, 0)

    def settled(self, ctx: Context, event: ExpiryEvent) -> None:
        units = event.quantity * ctx.chain.multiplier(event.contract)
        payoff = units * event.contract.intrinsic(event.settlement)
        self.spent[series_of(event.contract)] -= payoff
        self.held[event.contract] = ctx.positions.get(event.contract, 0)
