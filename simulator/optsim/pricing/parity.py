"""The forward that option prices imply."""

import math

import numpy as np
from numpy.typing import ArrayLike

from optsim.pricing.arrays import Floats, floats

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
    strikes = np.broadcast_to(floats(strike), gap.shape)
    return parity_forwards(strikes, gap[np.newaxis], np.array([math.exp(rate * years)])).item()


def parity_forwards(strike: Floats, gap: Floats, growth: Floats) -> Floats:
    """The same for each row of calls less puts, with `growth` its exp(rate years)."""
    if not len(strike):
        return np.full(len(gap), np.nan)
    rows, distance = np.arange(len(gap)), np.fmin(np.abs(gap), np.inf)
    closest = np.empty((min(_WITNESSES, len(strike)), len(gap)))
    for found in closest:  # quicker than sorting them all
        column = distance.argmin(axis=1)
        forward = strike[column] + gap[rows, column] * growth
        found[:] = np.where((distance[rows, column] < np.inf) & (forward > 0), forward, np.nan)
        distance[rows, column] = np.inf
    known = ~np.isnan(closest)
    count = known.sum(axis=0)
    middle = np.sort(closest, axis=0)[(count - 1) // 2, rows]
    agrees = known & ((count < 3) | (np.abs(closest / middle - 1) <= _AGREEMENT))
    return closest[agrees.argmax(axis=0), rows]
