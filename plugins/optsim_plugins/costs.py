"""What trading is expected to cost, for the strategies that weigh an edge against it."""

import numpy as np
from numpy.typing import ArrayLike

from optsim import Context


def price_given_up(ctx: Context, side: ArrayLike, mid: ArrayLike, half: ArrayLike) -> np.ndarray:
    """The points lost to the spread, slippage and tax in buying (`side` > 0) or selling an option.

    `half` is half of its spread. Fees are left out, since an order's depend on its size.
    """
    terms, mid = ctx.execution, np.asarray(mid, float)
    worse = terms.spread_paid * np.asarray(half, float) + terms.slippage
    received = np.maximum(mid - worse, 0) * (1 - terms.sale_tax)
    return np.where(np.asarray(side, float) > 0, worse, mid - received)


def order_fee(ctx: Context, contracts: float) -> float:
    """The money that one order for so many options pays in fees."""
    terms = ctx.execution
    return max(contracts * terms.fee_per_contract, terms.min_fee) if contracts else 0.0
