"""Implied volatility of American options."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from optsim.pricing.arrays import Floats, floats
from optsim.pricing.black import POINT, Valuation
from optsim.pricing.early_exercise import AmericanValuation, american
from optsim.pricing.implied import implied_vol

_LEAST_VOL, _MOST_VOL = 1e-3, 20.0
_TOLERANCE = 1e-6  # in volatility
_MAX_STEPS = 40


def american_implied_vol(
    right: ArrayLike,
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend_yield: ArrayLike = 0.0,
    dividends: Iterable[tuple[float, float]] = (),
) -> Floats:
    """The volatility at which `american` gives `price`.

    A price outside the no-arbitrage bounds gives NaN. So does one at the value of exercising now,
    which every low enough volatility would give.

    >>> american_implied_vol("put", [4.487, 4], spot=36, strike=40, years=1, rate=0.06).round(3)
    array([0.2, nan])
    """
    options = american(right, spot, strike, years, np.nan, rate, dividend_yield, dividends)
    return vol_matching(options, floats(price))


def vol_matching(options: Valuation, price: Floats) -> Floats:
    """The volatilities at which American `options` are worth `price`. Their own are ignored."""
    inputs = options.inputs
    dividends = inputs.pop("dividends")
    shaped, *arrays = np.broadcast_arrays(price, *inputs.values())
    flat = AmericanValuation(
        **dict(zip(inputs, map(np.ravel, arrays), strict=True)), dividends=dividends
    )
    with np.errstate(all="ignore"):
        return _solve(flat, shaped.ravel()).reshape(shaped.shape)[()]


def _solve(options: AmericanValuation, price: Floats) -> Floats:
    """Secant steps down from the European volatility, with bisection where they go astray."""
    european = options.european
    vol = implied_vol(
        options.sign > 0, price, european.forward, options.strike, options.years, options.rate
    )
    floor = options.floor + 1e-8 * options.strike
    ceiling = np.where(options.sign > 0, options.spot, options.strike)
    vol = np.where(np.isnan(vol) & (price < ceiling), 2.0, vol)
    solved = np.full(len(price), np.nan)
    rows = np.flatnonzero((price > floor) & (options.years > 0) & (vol > 0))
    vol, slope = vol[rows], european.select(rows).shifted(vol=vol[rows]).vega_per_point / POINT
    low, high = np.zeros(len(rows)), np.full(len(rows), _MOST_VOL)
    last_vol = last_error = np.full(len(rows), np.nan)
    for number in range(_MAX_STEPS):
        if not rows.size:
            break
        error = options.select(rows).shifted(vol=vol).price - price[rows]
        low, high = np.where(error < 0, vol, low), np.where(error > 0, vol, high)
        step = error / ((error - last_error) / (vol - last_vol) if number else slope)
        done = (np.abs(step) < _TOLERANCE) | (error == 0)
        solved[rows[done]] = np.where(error == 0, vol, vol - step)[done]
        inside = (vol - step > low) & (vol - step < high)
        following = np.where(inside, vol - step, (low + high) / 2)
        going = ~done & (high > _LEAST_VOL) & np.isfinite(error)
        rows, vol, last_vol, last_error, low, high = (
            column[going] for column in (rows, following, vol, error, low, high)
        )
    return solved
