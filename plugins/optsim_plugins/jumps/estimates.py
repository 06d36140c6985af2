"""Three estimates of Merton's model from daily log returns. All figures are per session."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from optsim.pricing import fit_merton


class Estimate(NamedTuple):
    """Figures that could not be estimated are NaN."""

    variance: float = math.nan
    """Of the diffusion."""
    rate: float = math.nan
    jump_mean: float = math.nan
    jump_variance: float = math.nan
    doubt: str = ""
    """Why it is inadmissible; empty if it is not."""

    @property
    def is_a_law(self) -> bool:
        return self.variance > 0 and self.rate >= 0 and self.jump_variance >= 0

    def log_density(self, returns: np.ndarray, mean: float) -> np.ndarray:
        """Of a Poisson mixture of normals, with the drift that gives it this `mean`."""
        reach = 10 * math.sqrt(self.rate) + 20
        n = np.arange(max(int(self.rate - reach), 0), self.rate + reach)[:, np.newaxis]
        variance = self.variance + n * self.jump_variance
        gap = returns - mean - (n - self.rate) * self.jump_mean
        chance = xlogy(n, self.rate) - self.rate - gammaln(n + 1)
        return logsumexp(chance - np.log(2 * math.pi * variance) / 2 - gap**2 / (2 * variance), 0)


def by_likelihood(returns: np.ndarray) -> Estimate:
    try:
        vol, jumps, _, doubt = fit_merton(returns, sessions_per_year=1)
    except ValueError as error:
        return Estimate(doubt=str(error))
    return Estimate(vol**2, jumps.per_year, jumps.mean, jumps.vol**2, doubt)


def cumulants(moments: Sequence[float]) -> list[float]:
    """Cumulants from the moments about zero, both from the first.

    >>> cumulants([0, 1, 0, 3, 0, 15])  # a normal law
    [0, 1, 0, 0, 0, 0]
    """
    found: list[float] = []
    for n, moment in enumerate(moments):
        found.append(
            moment - sum(math.comb(n, j) * found[j] * moments[n - j - 1] for j in range(n))
        )
    return found


def by_cumulants(moments: Sequence[float]) -> Estimate:
    """Beckers's (1981) estimate from six moments, with jumps that average zero.

    The rate is 25 k4^3 / 3 k6^2, a jump's variance k6 / 5 k4, and the diffusion's
    k2 - 5 k4^2 / 3 k6.
    """
    _, k2, _, k4, _, k6 = cumulants(moments)
    if not (k4 and k6):
        return Estimate(doubt="the fourth or the sixth cumulant is zero")
    variance, rate, jump_variance = (
        k2 - 5 * k4**2 / (3 * k6),
        25 * k4**3 / (3 * k6**2),
        k6 / (5 * k4),
    )
    figures = {
        "the diffusion's variance": variance,
        "the rate of jumps": rate,
        "the variance of a jump": jump_variance,
    }
    doubt = "; ".join(f"{name} is negative" for name, value in figures.items() if value < 0)
    return Estimate(variance, rate, 0.0, jump_variance, doubt)


def by_count(returns: np.ndarray, is_jump: np.ndarray) -> Estimate:
    """Take the marked sessions to have one jump each, on top of the diffusion, and others none."""
    jumps, others, rate = returns[is_jump], returns[~is_jump], float(is_jump.mean())
    if min(len(jumps), len(others)) < 2:
        side = "outside" if len(jumps) < 2 else "inside"
        return Estimate(rate=rate, doubt=f"fewer than two sessions lie {side} the band")
    variance = float(others.var(ddof=1))
    jump_variance = max(float(jumps.var(ddof=1)) - variance, 0.0)
    doubt = "" if variance > 0 else "the price never moves inside the band"
    return Estimate(variance, rate, float(jumps.mean() - others.mean()), jump_variance, doubt)
