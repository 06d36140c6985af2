"""What one lot can make or lose."""

import math
from typing import NamedTuple

from optsim import Context, Contract
from optsim_plugins.managed.legs import Unit

CENT = 0.005
"""Amounts that differ by less round to the same cent."""


class Payoff(NamedTuple):
    """In money, at the first expiry and before fees. Either extreme may be infinite."""

    premium: float
    worst_loss: float
    best_profit: float


def payoff_of(unit: Unit, ctx: Context) -> Payoff:
    """If it fills as quoted now. In the loss, a later long option counts at its intrinsic value."""
    options = {leg: q * ctx.chain.multiplier(leg) for leg, q in unit.items() if leg != "underlying"}
    shares, first = unit.get("underlying", 0), min(leg.expiry for leg in options)
    cost = sum(units * _price(leg, units, ctx) for leg, units in options.items())
    cost += shares and shares * ctx.spot
    values = [
        shares * spot + sum(units * leg.intrinsic(spot) for leg, units in options.items())
        for spot in (0, *(leg.strike for leg in options))
    ]
    slope = shares + sum(units for leg, units in options.items() if leg.is_call)
    later = [units for leg, units in options.items() if leg.expiry > first]
    return Payoff(
        -cost,
        math.inf if slope < 0 or min(later, default=0) < 0 else cost - min(values),
        math.inf if slope > 0 or later else max(values) - cost,
    )


def _price(leg: Contract, units: float, ctx: Context) -> float:
    quote, mark, terms = ctx.chain.quote(leg), ctx.mark(leg), ctx.execution
    assert quote is not None
    side = quote.ask if units > 0 else quote.bid
    return max(mark + terms.spread_paid * (side - mark) + math.copysign(terms.slippage, units), 0)
