"""What trading is expected to cost, for the strategies that weigh an edge against it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from optsim import Context, Contract


def price_given_up(ctx: Context, side: ArrayLike, mid: ArrayLike, half: ArrayLike) -> np.ndarray:
    """The points lost to the spread, slippage and tax in buying (`side` > 0) or selling an option.

    `half` is half of its spread. Fees are left out, since an order's depend on its size.
    """
    terms, mid = ctx.execution, np.asarray(mid, float)
    worse = terms.spread_paid * np.asarray(half, float) + terms.slippage
    received = np.maximum(mid - worse, 0) * (1 - terms.sale_tax)
    return np.where(np.asarray(side, float) > 0, worse, mid - received)


def fill_price(ctx: Context, contract: Contract, buying: bool, spread_paid: float) -> float:
    """Where one side trades now, with slippage; NaN if it does not."""
    quote, slippage = ctx.chain.quote(contract), ctx.execution.slippage
    if quote is None or not (side := quote.ask if buying else quote.bid) > 0:
        return math.nan
    if spread_paid != 1 and not math.isnan(quote.mid):
        side += (1 - spread_paid) * (ctx.mark(contract) - side)
    return side + slippage if buying else max(side - slippage, 0)


def lot_fee(ctx: Context, buying: bool, premium: ArrayLike) -> np.ndarray:
    """The fee and the tax on one contract with this premium in money, `min_fee` apart."""
    terms = ctx.execution
    return terms.fee_per_contract + np.multiply(premium, 0 if buying else terms.sale_tax)


def least_fee_due(ctx: Context, contracts: float, shares: float = 0.0) -> float:
    """What `min_fee` adds to an order of so many contracts and units of the underlying."""
    terms = ctx.execution
    usual = contracts * terms.fee_per_contract
    usual += shares * ctx.spot * terms.underlying_cost if shares else 0
    return max(terms.min_fee - usual, 0) if contracts or shares else 0.0


def order_fee(ctx: Context, contracts: float) -> float:
    """The money that one order for so many options pays in fees."""
    return contracts * ctx.execution.fee_per_contract + least_fee_due(ctx, contracts)
