"""Heston's (1993) law: a variance that follows a square-root process."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import log1p

from optsim_plugins.markets.fourier import fourier_smile
from optsim_plugins.markets.smiles import Curve

LEAST_XI = 1e-6
"""Stands in for a constant variance, since the formulas divide by xi."""


class SquareRoot(NamedTuple):
    """dv = kappa (theta - v) dt + xi sqrt(v) dW, where dW has correlation rho with the return."""

    kappa: float
    theta: float
    xi: float
    rho: float

    def transform(self, years: float, variance: float, u: np.ndarray) -> np.ndarray:
        """E[exp((1/2 + iu) X)], in the form that neither crosses a branch cut nor cancels."""
        kappa, theta, xi, rho = self
        square, b = u**2 + 0.25, kappa - rho * xi * (0.5 + 1j * u)
        d = np.sqrt(b**2 + xi**2 * square)
        limit, faded = -square / (b + d), -np.expm1(-d * years)
        ratio = xi**2 * limit * faded / (2 * d)
        constant = kappa * theta * (limit * years - 2 / xi**2 * log1p(ratio))
        return np.exp(constant - variance * square * faded / (2 * d * (1 + ratio)))

    def later(self, rng: np.random.Generator, variance: np.ndarray, dt: float) -> np.ndarray:
        """The variance `dt` years on, from its exact law: a scaled noncentral chi-square."""
        scale, freedom, kept = self._transition(dt)
        return scale * rng.noncentral_chisquare(freedom, variance * (kept / scale))

    def later_with(
        self, rng: np.random.Generator, variance: np.ndarray, dt: float, normal: np.ndarray
    ) -> np.ndarray:
        """The same law, drawn so that the variance rises with a given standard normal.

        A noncentral chi-square is a central one with 2 N more degrees of freedom, where N counts
        Poisson arrivals. After the first, if there is one, the rest is a noncentral chi-square of
        two degrees: the sum of two squared normals, one of them shifted.
        """
        scale, freedom, kept = self._transition(dt)
        left = variance * (kept / scale) - 2 * rng.standard_exponential(len(variance))
        rest = (normal + np.sqrt(left.clip(0))) ** 2 + rng.standard_normal(len(variance)) ** 2
        return scale * (rng.chisquare(freedom, len(variance)) + rest * (left > 0))

    def returns(
        self, normal: np.ndarray, before: np.ndarray, after: np.ndarray, dt: float
    ) -> np.ndarray:
        """Log returns given the variance at both ends of a short step, and a normal of their own.

        The variance is integrated by the trapezium rule, and the drift is whatever makes
        E[exp(return)] exactly 1, as in Andersen's martingale correction.
        """
        kappa, _, xi, rho = self
        scale, freedom, kept = self._transition(dt)
        slope = rho / xi * (1 + kappa * dt / 2) - rho**2 * dt / 4
        room = -2 * scale * slope
        shared = slope * (after - before * (kept / (1 + room))) + freedom / 2 * math.log1p(room)
        own = (1 - rho**2) * dt / 2 * (before + after)
        return shared - own / 2 + np.sqrt(own) * normal

    def _transition(self, dt: float) -> tuple[float, float, float]:
        kappa, theta, xi, _ = self
        scale = -(xi**2) * math.expm1(-kappa * dt) / (4 * kappa)
        return scale, 4 * kappa * theta / xi**2, math.exp(-kappa * dt)


@lru_cache(maxsize=128)
def heston_smile(law: SquareRoot, years: float, vol: float) -> Curve:
    """Implied volatilities by ln(strike/forward), when the volatility is now `vol`.

    >>> law = SquareRoot(kappa=2, theta=0.04, xi=0.5, rho=-0.7)
    >>> heston_smile(law, years=0.25, vol=0.2)(np.array([-0.1, 0.0, 0.1])).round(3)
    array([0.226, 0.189, 0.155])
    """
    memory = -math.expm1(-law.kappa * years) / law.kappa
    expected = law.theta * (years - memory) + vol**2 * memory
    return fourier_smile(partial(law.transform, years, vol**2), expected, years)
