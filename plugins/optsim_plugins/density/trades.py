"""The structure that trades each moment of a density, and what it is expected to earn."""

import math
from collections import Counter
from collections.abc import Mapping

from optsim import Context, Contract, Expiry, NoQuoteError
from optsim_plugins.density import Density

Legs = dict[Contract, int]


def straddle(expiry: Expiry, lots: int) -> Legs:
    call = expiry.call()
    return {call: lots, expiry.put(strike=call.strike): lots}


def strangle(expiry: Expiry, lots: int, delta: float) -> Legs:
    call, put = expiry.call(delta=delta), expiry.put(delta=delta)
    if not put.strike < expiry.call().strike < call.strike:
        raise NoQuoteError(f"no wings near {delta:g} delta are quoted")
    return {call: lots, put: lots}


def risk_reversal(expiry: Expiry, lots: int, delta: float, *, vega_neutral: bool) -> Legs:
    """Long the call and short the put."""
    call, put = strangle(expiry, lots, delta)
    return _against(expiry, {call: lots}, {put: 1}, lots, vega_neutral)


def butterfly(expiry: Expiry, lots: int, delta: float, *, vega_neutral: bool) -> Legs:
    """Short the straddle and long the wings."""
    return _against(
        expiry, straddle(expiry, -lots), strangle(expiry, 1, delta), -lots, vega_neutral
    )


def net(*structures: Legs) -> Legs:
    total: Counter[Contract] = Counter()
    for legs in structures:
        total.update(legs)
    return {contract: quantity for contract, quantity in total.items() if quantity}


def edge_and_cost(ctx: Context, expiry: Expiry, legs: Legs, law: Density) -> tuple[float, float]:
    """The legs' value under `law` less their mids; then the spread and fees. Both are money."""
    terms, discount = ctx.execution, math.exp(-ctx.rate * expiry.years)
    edge = cost = 0.0
    for contract, quantity in legs.items():
        quote = ctx.chain.quote(contract)
        assert quote is not None
        value = discount * float(law.payoff(contract.right, contract.strike))
        half_spread = terms.spread_paid * (quote.ask - quote.mid)
        edge += quantity * expiry.multiplier * (value - quote.mid)
        cost += abs(quantity) * (expiry.multiplier * half_spread + terms.fee_per_contract)
    return edge, cost


def vega(expiry: Expiry, legs: Mapping[Contract, int]) -> float:
    """Per unit of the underlying and point of volatility."""
    vegas = expiry.greeks.vega_per_point
    return sum(
        quantity * vegas[(expiry.strike == leg.strike) & (expiry.is_call == leg.is_call)].item()
        for leg, quantity in legs.items()
    )


def _against(expiry: Expiry, fixed: Legs, unit: Legs, lots: int, vega_neutral: bool) -> Legs:
    """`fixed` less `lots` of `unit`; or less the whole number that best cancels its vega."""
    if vega_neutral:
        ratio = vega(expiry, fixed) / vega(expiry, unit)
        lots = int(math.copysign(max(round(abs(ratio)), 1), ratio))
    return fixed | {contract: -lots * quantity for contract, quantity in unit.items()}
