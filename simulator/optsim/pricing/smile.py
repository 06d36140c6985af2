"""A volatility smile that is free of arbitrage."""

import math

import numpy as np

from optsim.pricing.arrays import Floats

MAX_SKEW = 0.5
_CORRELATION = 0.7


def skewed_vol(
    log_moneyness: Floats, years: Floats | float, vol: Floats | float, skew: float
) -> Floats:
    """Implied volatilities at k = ln(strike/forward), near `vol + skew k / sqrt(years)`.

    This is Gatheral and Jacquier's SSVI surface with a correlation of 0.7 in size, which has no
    butterfly or calendar arbitrage while |skew| <= 0.5.

    >>> skewed_vol(np.array([-0.01, 0.0, 0.01]), years=0.25, vol=0.2, skew=-0.25).round(3)
    array([0.205, 0.2  , 0.195])
    """
    variance = vol * vol * years
    rho = math.copysign(_CORRELATION, skew)
    x = log_moneyness * (2 * skew / rho) / np.sqrt(variance * (1 + variance))
    return vol * np.sqrt((1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / 2)
