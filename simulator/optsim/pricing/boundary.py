"""The early-exercise premium of an option on a spot with a continuous yield.

The method is that of Andersen, Lake and Offengenden, "High-performance American option pricing"
(2016): find the exercise boundary by fixed-point iteration, then integrate the premium along it.
Every argument has one entry an option.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.legendre import leggauss
from scipy.special import ndtr

from optsim.pricing.arrays import Floats

_NODES, _ITERATIONS = 7, 5


def _quadrature(points: int) -> tuple[Floats, Floats]:
    """Gauss's rule on (0, 1), after t = sin² has smoothed the square roots at both ends."""
    x, weights = leggauss(points)
    angle = (x + 1) * np.pi / 4
    return np.sin(angle) ** 2, weights * np.sin(2 * angle) * np.pi / 4


def _interpolation(left: Floats) -> Floats:
    """The matrix from values at `_LEFT` to values at `left`: a polynomial in the root of time."""
    nodes, wanted = (chebvander(2 * np.sqrt(t) - 1, _NODES) for t in (np.append(0, _LEFT), left))
    return np.asarray(wanted @ np.linalg.inv(nodes))[:, 1:].T


# Times are shares of the option's life. The boundary is solved for where `_LEFT` of it remains.
_LEFT = ((1 - np.cos(np.arange(1, _NODES + 1) * np.pi / _NODES)) / 2) ** 2
_INNER, _INNER_WEIGHTS = _quadrature(8)
_OUTER, _OUTER_WEIGHTS = _quadrature(24)
_TO_INNER = _interpolation(np.outer(_LEFT, 1 - _INNER).ravel())
_TO_OUTER = _interpolation(1 - _OUTER)


def put_premium(
    moneyness: Floats, years: Floats, vol: Floats, rate: Floats, paid: Floats
) -> Floats:
    """What the right to exercise early adds to a put struck at 1; zero if it is exercised now.

    `moneyness` has a row of spots for each option, and `paid` is the yield q. With B the boundary
    and d1, d2 those of a strike B(t) at time t, the premium is the integral over the option's life
    of r exp(-r t) N(-d2) - q S exp(-q t) N(-d1). It needs r > 0.
    """
    years, vol, rate, paid = (x[:, None, None] for x in (years, vol, rate, paid))
    limit = np.log(np.divide(rate, paid, out=np.ones_like(rate), where=paid > rate))
    depth = _depth(limit, years, vol, rate, paid)
    t, spot = years * _OUTER, moneyness[:, :, None]
    deviation = vol * np.sqrt(t)
    distance = np.log(spot) - limit + _between(depth, _TO_OUTER)[:, None, :]
    d1 = (distance + (rate - paid) * t) / deviation + deviation / 2
    flow = rate * np.exp(-rate * t) * ndtr(deviation - d1)
    flow -= paid * np.exp(-paid * t) * spot * ndtr(-d1)
    is_held = np.log(spot) > limit - depth[:, -1:]
    return (flow * years) @ _OUTER_WEIGHTS * is_held[:, :, 0]


def _between(depth: Floats, matrix: Floats) -> Floats:
    """The square of the depth is smooth enough to interpolate, where the depth itself is not."""
    return np.sqrt(np.maximum(depth[:, :, 0] ** 2 @ matrix, 0))


def _depth(limit: Floats, years: Floats, vol: Floats, rate: Floats, paid: Floats) -> Floats:
    """How far the boundary's logarithm lies below `limit`, its value at expiry, at each node.

    On the boundary the put is worth 1 - B. That gives B as a ratio of two sums of probabilities,
    the paper's system A, in which the last column here stands for exercise at expiry.
    """
    left = years * _LEFT[:, None]
    t = left * np.append(_INNER, 1)
    deviation = vol * np.sqrt(t)
    drift = (rate - paid) * t / deviation + deviation / 2
    interest, income = (np.exp(-x * t) for x in (rate, paid))
    interest[:, :, :-1] *= rate * left * _INNER_WEIGHTS
    income[:, :, :-1] *= paid * left * _INNER_WEIGHTS
    depth = _first_guess(limit, left, vol, rate, paid)
    later = np.empty_like(t)
    later[:, :, -1:] = limit
    for _ in range(_ITERATIONS):
        later[:, :, :-1] = _between(depth, _TO_INNER).reshape(len(t), _NODES, -1)
        d1 = (later - depth) / deviation + drift
        above = (interest * ndtr(d1 - deviation)).sum(axis=2, keepdims=True)
        below = (income * ndtr(d1)).sum(axis=2, keepdims=True)
        with np.errstate(all="ignore"):  # with next to no volatility, both sums vanish
            better = limit - np.log(above / below)
        depth = np.where(np.isfinite(better), np.maximum(better, 0), depth)
    return depth


def _first_guess(limit: Floats, left: Floats, vol: Floats, rate: Floats, paid: Floats) -> Floats:
    """Bjerksund and Stensland's blend of the boundary at expiry and that of a perpetual put."""
    slope = (rate - paid) / vol**2 - 0.5
    power = slope + np.sqrt(slope**2 + 2 * rate / vol**2)
    gap = np.clip(1 - power / (1 + power) / np.exp(limit), 1e-9, 0.999)
    return -np.log1p(gap * np.expm1(-2 * vol * np.sqrt(left) / gap))
