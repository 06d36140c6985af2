"""Whether an option is worth trading and replicating."""

import math
from collections.abc import Mapping

import numpy as np

from optsim import Context, Contract, Expiry

_DAILY = 1 / 252


def edge(
    ctx: Context, expiry: Expiry, structure: Mapping[Contract, int], sign: int, vol: float
) -> float:
    """The expected profit, in points, of buying (1) or selling (-1) a structure and hedging it.

    Rebalancing daily at a cost k is worth k sqrt(2 / (π dt)) of volatility (Leland 1985). Putting
    the hedge on costs k of its value, and taking it off is counted as the same again.
    """
    execution, held = ctx.execution, sign * np.array(list(structure.values()))
    rows = [
        ((expiry.strike == c.strike) & (expiry.is_call == c.is_call)).argmax() for c in structure
    ]
    model = expiry.greeks.select(rows).shifted(vol=vol)
    bid, ask = np.array([ctx.chain.quote(contract) for contract in structure]).T
    paid = (bid + ask) / 2 + np.sign(held) * execution.spread_paid * (ask - bid) / 2
    rebalancing = math.sqrt(2 / (math.pi * _DAILY)) * abs(held @ model.vega_per_point) * 100
    hedge = execution.underlying_cost * (rebalancing + 2 * abs(held @ model.delta) * ctx.spot)
    fees = np.abs(held).sum() * execution.fee_per_contract / expiry.multiplier
    return float(held @ (model.price - paid) - hedge - fees)
