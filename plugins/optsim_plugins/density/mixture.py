"""Bahra's (1997) mixture of two lognormals."""

import math

import numpy as np
from scipy.special import ndtr

from optsim_plugins.density.distribution import Density, DensityError, lognormal_mixture
from optsim_plugins.density.quotes import Quotes

# The first one's weight, both log means, then both widths, in at-the-money deviations.
_STARTS = [(0.3, -0.7, 0.3, 1.5, 0.7), (0.3, 0.7, -0.3, 1.5, 0.7), (0.1, -1.5, 0.2, 2.5, 0.9)]
_NARROWEST = 0.25  # a narrower lognormal is a spike between two strikes
_BOUNDS = ([0.001, -20, -20, _NARROWEST, _NARROWEST], [0.999, 20, 20, 10, 10])


def fit_mixture(quotes: Quotes) -> Density:
    """Least squares on prices plus n (mean - forward)^2, for n quotes, from several starts.

    Without the factor n, a long chain outvotes the forward and the mean drifts away from it.
    """
    from scipy.optimize import least_squares

    fits = [
        least_squares(_errors, start, bounds=_BOUNDS, args=(quotes,), ftol=1e-6, max_nfev=100)
        for start in _STARTS
    ]
    best = min(fits, key=lambda fit: fit.cost)
    if not np.isfinite(best.cost):
        raise DensityError("no mixture of lognormals fits the quotes; try another method")
    weights, means, widths = _components(best.x, quotes)
    return lognormal_mixture(weights, np.log(means) - widths**2 / 2, widths)


def _components(x: np.ndarray, quotes: Quotes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    means = quotes.forward * np.exp(x[1:3] * quotes.deviation)
    return np.array([x[0], 1 - x[0]]), means, x[3:] * quotes.deviation


def _errors(x: np.ndarray, quotes: Quotes) -> np.ndarray:
    """In at-the-money deviations of the price, so that the solver's tolerances suit any scale."""
    weights, means, widths = _components(x, quotes)
    strike, sign = quotes.strike[:, np.newaxis], np.where(quotes.is_call, 1, -1)[:, np.newaxis]
    d1 = np.log(means / strike) / widths + widths / 2
    payoffs = sign * (means * ndtr(sign * d1) - strike * ndtr(sign * (d1 - widths)))
    drift = math.sqrt(len(strike)) * (weights @ means - quotes.forward)
    errors = np.append(quotes.discount * payoffs @ weights - quotes.mid, drift)
    return errors / (quotes.forward * quotes.deviation)
