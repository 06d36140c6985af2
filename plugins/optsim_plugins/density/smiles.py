"""Curves of implied volatility: Shimko's parabola, and a smoothing spline."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import ndtr

from optsim_plugins.density.body import Body, bodies_of_smiles
from optsim_plugins.density.quotes import Quotes

Axis = Literal["log_moneyness", "delta"]

_MOST_KNOTS = 40
_STIFFNESS = np.logspace(1, -9, 21)  # the candidates, smoothest first
_SLACK = 0.01  # the share of the quotes that may be given up for a smoother curve
_CAUTION = 1.4  # without it, cross-validation interpolates the rounding of a few prices


def fit_quadratic(quotes: Quotes) -> Body | None:
    """Shimko's (1993) parabola in strike, weighted by vega squared to keep price errors small."""
    parabola = np.polynomial.Polynomial.fit(quotes.strike, quotes.iv, 2, w=quotes.vega)
    return bodies_of_smiles(quotes, lambda k: parabola(quotes.forward * np.exp([k])))[0]


def fit_smile(quotes: Quotes, axis: Axis) -> Body | None:
    """A weighted cubic smoothing spline, after Bliss and Panigirtzoglou (2002).

    It is the smoothest that prices nearly as many quotes inside their spreads as any, counting
    only those where its density is positive. With no spreads, cross-validation chooses.
    """
    position, weights = _axis(quotes, axis)
    splines, scores = _smoothing_splines(position(quotes.log_moneyness), quotes.iv, weights)
    bodies = bodies_of_smiles(quotes, lambda k: splines(position(k)).T)
    good = np.array([_covers(body, quotes.strike) for body in bodies])
    if not quotes.has_spreads:
        return bodies[np.lexsort((scores, -good.sum(axis=1)))[0]]
    fitted = splines(position(quotes.log_moneyness)).T
    good &= (fitted >= quotes.vols(quotes.bid)) & ~(fitted > quotes.vols(quotes.ask))
    shares = np.where([body is None for body in bodies], -1, good.mean(axis=1))
    return bodies[int(np.argmax(shares >= shares.max() - _SLACK))]


def _axis(quotes: Quotes, axis: Axis) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """The position of a log-moneyness along the spline, and the weight of each quote."""
    scale = quotes.deviation
    if axis == "delta":  # one less the call's, at the at-the-money volatility, to keep the order
        return lambda k: ndtr(k / scale - scale / 2), quotes.vega**2
    spread = quotes.ask - quotes.bid
    spread = np.maximum(spread, spread[spread > 0].min()) if quotes.has_spreads else 1.0
    return lambda k: k / scale, (quotes.vega / spread) ** 2


def _covers(body: Body | None, strike: np.ndarray) -> np.ndarray:
    low, high = (np.inf, 0) if body is None else body.price[[0, -1]]
    return (strike >= low * (1 - 1e-9)) & (strike <= high * (1 + 1e-9))


def _smoothing_splines(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """For each stiffness, minimise sum w (y - g)^2 + stiffness * integral (1 + x^2) g''^2.

    The factor 1 + x^2 stiffens the wings, where strikes are sparse and prices are a few ticks.
    It returns the splines, one a column, and their generalised cross-validation scores.
    """
    from scipy.interpolate import BSpline

    knots = _knots(x)
    padded = np.pad(knots, 3, mode="edge")
    basis = BSpline(padded, np.eye(len(knots) + 2), 3)
    half = np.diff(knots) / 2
    nodes = (knots[:-1] + half + np.outer([-(3**-0.5), 3**-0.5], half)).ravel()  # Gauss's
    bends = basis(nodes, 2)
    roughness = bends.T * (np.tile(half, 2) * (1 + nodes**2)) @ bends

    design, weights = basis(x), weights / weights.sum()
    gram = design.T * weights @ design
    inverses = np.linalg.inv(gram + _STIFFNESS[:, np.newaxis, np.newaxis] * roughness)
    level = weights @ y  # taken out, so that rounding cannot bend a flat smile
    coefficients = inverses @ (design.T @ (weights * (y - level))) + level
    freedom = np.maximum(len(x) - _CAUTION * (inverses * gram).sum(axis=(1, 2)), 1e-9)
    scores = (coefficients @ design.T - y) ** 2 @ weights / freedom**2
    return BSpline(padded, coefficients.T, 3), np.where(freedom > 0.5, scores, np.inf)


def _knots(x: np.ndarray) -> np.ndarray:
    """Quantiles of the points, without those that crowd together as far-out deltas do."""
    knots = np.quantile(x, np.linspace(0, 1, min(len(x), _MOST_KNOTS)))
    least = (x[-1] - x[0]) / (5 * _MOST_KNOTS)
    inner = knots[1:-1][(np.diff(knots)[:-1] > least) & (knots[1:-1] < x[-1] - least)]
    return np.concatenate([x[:1], inner, x[-1:]])
