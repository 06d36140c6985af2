"""Quicker forms of the two things on which a simulation spends most of its time."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtr

from optsim.pricing.arrays import Floats, anywhere, lazy
from optsim.pricing.black import NO_DEVIATION, Valuation

_REACH, _NODES = 9, 2**13  # the table spans ±9 deviations, with this many nodes to each
_SNAP = 1.5 * 2**39  # adding this rounds a float to a node, and leaves its number in the low bits
_FIRST_NODE = np.float64(_SNAP - _REACH).view(np.int64)


@cache
def _table() -> Floats:
    return ndtr(np.arange(-_REACH * _NODES, _REACH * _NODES + 1) / _NODES)


def normal_cdf(x: Floats) -> Floats:
    """N(x) to within 1e-14: the nearest node of a table, plus the midpoint rule from there.

    Having no branches, it takes about a third of the time of `scipy.special.ndtr`.
    """
    gap = x.clip(-_REACH, _REACH)
    node = gap + _SNAP
    result = _table().take(node.view(np.int64) - _FIRST_NODE, mode="clip")
    node -= _SNAP
    twice_middle = gap + node
    gap -= node
    exponent = np.square(twice_middle, out=twice_middle)
    exponent *= -1 / 8
    exponent -= math.log(2 * math.pi) / 2
    gap *= np.exp(exponent, out=exponent)
    result += gap
    return result


def standard_normals(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Normal draws, row by row, so that more rows leave the first ones as they were.

    Long rows use Box and Muller's transform, with the sine and cosine taken from the tangent of
    the half angle, which numpy vectorises. That takes about half the time of its own generator.
    """
    if shape[1] < 2048:
        return rng.standard_normal(shape)
    draws, half = np.empty(shape), (shape[1] + 1) // 2
    for row in draws:
        radius, tangent = rng.random((2, half))
        np.log(np.subtract(1, radius, out=radius), out=radius)
        radius *= -8
        np.sqrt(radius, out=radius)  # twice the radius
        tangent *= math.pi
        np.tan(tangent, out=tangent)
        scaled = np.square(tangent)
        scaled += 1
        np.divide(radius, scaled, out=scaled)
        np.multiply(scaled, tangent, out=row[:half])
        radius *= 0.5
        np.subtract(scaled[: shape[1] - half], radius[: shape[1] - half], out=row[half:])
    return draws


class BulkValuation(Valuation):
    """The same figures, sooner, for a row of spots and inputs that are known to be valid."""

    @lazy
    def _d1(self) -> Floats:
        deviation = self._deviation
        d1 = np.log(self.spot) + (np.log(self.growth / self.strike) + deviation * deviation / 2)
        d1 *= 1 / deviation
        return d1

    @lazy
    def _deviation(self) -> Floats:
        return self.vol * self.years**0.5 + NO_DEVIATION

    @lazy
    def delta(self) -> Floats:
        delta = normal_cdf(self._d1) if np.ndim(self._d1) else ndtr(self._d1)
        if self.sign < 0:
            delta -= 1
        if anywhere(self._spot_discount != 1):
            delta *= self._spot_discount
        return delta
