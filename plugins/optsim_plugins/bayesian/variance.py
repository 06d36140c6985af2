"""The law of a session's variance when returns are taken to be risk-neutral."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from optsim import InputError
from optsim_plugins.bayesian.options import SESSIONS_PER_YEAR, Floats, moments

_NEGLIGIBLE = 30.0  # how far the log density falls before the grid ends


class VarianceLaw(NamedTuple):
    """Generalised inverse Gaussian: the density of v is v^(lam - 1) exp(-(chi / v + psi v) / 2).

    Its constant is a Bessel function that overflows at thousands of quotes, so it is normalised on
    a grid in ln v, where it is smooth and log-concave and the trapezoid rule converges very fast.
    """

    lam: float
    chi: float
    psi: float

    @classmethod
    def given(cls, returns: ArrayLike, carry: float, freedom: int = 0, rss: float = 0.0) -> Self:
        """The posterior for returns ~ N(r - v/2, v), under a flat prior on ln v.

        `carry` is annual. A regression that shares v adds its degrees of `freedom` and its `rss`.
        """
        t, mean, squares = moments(returns)
        chi = squares + t * (mean - carry / SESSIONS_PER_YEAR) ** 2 + rss
        if not chi > 0:
            raise InputError(f"the last {t} returns never vary; check the underlying's prices")
        return cls(-(t + freedom) / 2, chi, t / 4)

    def nodes(self, count: int = 48) -> tuple[Floats, Floats]:
        """Variances, and weights that sum to one."""
        logs = np.linspace(self._edge(-1), self._edge(1), count)
        density = self._log_density(logs)
        weights = np.exp(density - density.max())
        return np.exp(logs), weights / weights.sum()

    def quantile(self, probability: ArrayLike) -> Floats:
        variances, weights = self.nodes(4001)
        return np.interp(np.asarray(probability), weights.cumsum() - weights / 2, variances)

    def noise_quantile(self, probability: float) -> float:
        """The quantile of N(0, v), with v drawn from this law."""
        from scipy.optimize import brentq

        variances, weights = self.nodes()
        deviations = np.sqrt(variances)
        reach = 10 * deviations[-1]
        return brentq(lambda x: weights @ ndtr(x / deviations) - probability, -reach, reach)

    def _log_density(self, logs: Floats | float) -> Floats:
        return self.lam * logs - (self.chi * np.exp(-logs) + self.psi * np.exp(logs)) / 2

    def _edge(self, side: int) -> float:
        """The ln v on one side of the mode beyond which nothing counts."""
        curvature = math.sqrt(self.lam**2 + self.chi * self.psi)
        mode, step = math.log(self.chi / (curvature - self.lam)), side / math.sqrt(curvature)
        while self._log_density(mode) - self._log_density(mode + step) < _NEGLIGIBLE:
            step *= 1.2
        return mode + step
