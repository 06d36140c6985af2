"""What the scenario's `execution` keys charge for an option."""

import math

import numpy as np
from numpy.typing import ArrayLike

from optsim import Context, Contract
from optsim_plugins.bayesian.options import Floats


def fill_price(ctx: Context, contract: Contract, buying: bool, spread_paid: float) -> float:
    """Where one side trades now, with slippage; NaN if it does not."""
    quote, slippage = ctx.chain.quote(contract), ctx.execution.slippage
    if quote is None or not (side := quote.ask if buying else quote.bid) > 0:
        return math.nan
    if spread_paid != 1 and not math.isnan(quote.mid):
        side += (1 - spread_paid) * (ctx.mark(contract) - side)
    return side + slippage if buying else max(side - slippage, 0)


def fee(ctx: Context, buying: bool, premium: ArrayLike) -> Floats:
    """For one lot with this premium in money, any least fee apart."""
    terms = ctx.execution
    return terms.fee_per_contract + np.multiply(premium, 0 if buying else terms.sale_tax)


def least_fee_due(ctx: Context, contracts: float, shares: float) -> float:
    """What `min_fee` adds to an order of so many contracts and units of the underlying."""
    terms = ctx.execution
    usual = contracts * terms.fee_per_contract + shares * ctx.spot * terms.underlying_cost
    return max(terms.min_fee - usual, 0) if contracts or shares else 0.0
