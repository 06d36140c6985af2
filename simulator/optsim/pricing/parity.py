"""The forward that option prices imply."""

import math
from statistics import median_low

import numpy as np
from numpy.typing import ArrayLike

from optsim.pricing.arrays import floats

_WITNESSES = 5
_AGREEMENT = 0.001


def parity_forward(
    strike: ArrayLike, call: ArrayLike, put: ArrayLike, years: float, rate: float = 0.0
) -> float:
    """F = K + exp(rate years) (C - P), at the strike where the call and the put are closest.

    That is Cboe's rule for the VIX. So that one bad quote cannot move the forward, a strike is
    passed over if it disagrees by more than 0.1% with the median of the five closest. With no
    complete pair the answer is NaN.

    >>> parity_forward([95, 100, 105], call=[7.0, 3.5, 1.5], put=[1.0, 2.5, 5.5], years=0.25)
    101.0
    """
    gap = np.atleast_1d(floats(call) - floats(put))
    forwards = floats(strike) + gap * math.exp(rate * years)
    closest = forwards[np.argsort(np.abs(gap), kind="stable")[:_WITNESSES]].tolist()
    closest = [forward for forward in closest if forward > 0]
    if len(closest) < 3:
        return closest[0] if closest else math.nan
    middle = median_low(closest)
    return next(forward for forward in closest if abs(forward / middle - 1) <= _AGREEMENT)
