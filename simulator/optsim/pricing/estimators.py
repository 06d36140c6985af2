"""Volatility estimated from past prices."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from optsim.pricing.arrays import Floats, floats

SESSIONS_PER_YEAR = 252


def trailing_vol(
    closes: ArrayLike, window: int = 63, sessions_per_year: float = SESSIONS_PER_YEAR
) -> Floats:
    """The unbiased deviation of the last `window` log returns, at each close, annualised.

    s = sqrt(n/2) Gamma((n-1)/2) / Gamma(n/2) sqrt(sum (R - mean R)^2 / n). It is NaN until there
    are `window` returns.

    >>> trailing_vol([100, 101, 100, 101], window=2).round(3)
    array([ nan,  nan, 0.28, 0.28])
    """
    prices = floats(closes)
    vols = np.full(prices.shape, np.nan)
    if len(prices) > window:
        returns = sliding_window_view(np.diff(np.log(prices), axis=0), window, axis=0)
        vols[window:] = returns.std(axis=-1) * unbiasing(window) * math.sqrt(sessions_per_year)
    return vols


def unbiasing(n: int) -> float:
    """The factor that makes the root mean squared deviation of n normal draws unbiased."""
    return math.sqrt(n / 2) * math.exp(math.lgamma((n - 1) / 2) - math.lgamma(n / 2))
