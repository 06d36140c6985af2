"""Solutions of the Black-Scholes equation on a range of prices, as a sine series.

With x = ln(S/low), L = ln(high/low), A = vol²/2, b = r - q - A, a = -b/2A and w_n = n pi/L, a claim
with t years left is worth

    u0 exp(-r t) H0(x) + u1 exp(-q t) H1(x)
        + the sum of c_n exp(a x - (r + b²/4A + A w_n²) t) sin(w_n x)

H0 falls from 1 to 0 across the range and H1 rises from 0 to 1, so u0 and u1 are the payoff at the
edges. The c_n are the sine coefficients of what H0 and H1 leave of the payoff, times exp(-a x).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from optsim import InputError
from optsim_plugins.markowitz.laws import Floats, Model

Payoff = Callable[[Floats], ArrayLike]
"""What a claim pays for each of an array of prices at expiry."""

_SAMPLES = 2**16
_REMAINDER = 1e-13  # as a share of the payoff's size
_MOST_TILT = 46.0  # of |a| L: beyond it, rounding costs more than a millionth of the payoff


def market_span(model: Model, years: float, deviations: float) -> tuple[float, float]:
    """The prices that the market's law all but never leaves on the way to expiry."""
    reach, drift = deviations * model.vol * math.sqrt(years), model.carry * years
    convexity = model.vol**2 / 2 * years
    return (
        model.spot * math.exp(min(drift - convexity, 0) - reach),
        model.spot * math.exp(max(drift + convexity, 0) + reach),
    )


def paid(payoff: Payoff, spots: Floats) -> Floats:
    values = np.broadcast_to(np.asarray(payoff(spots), float), spots.shape)
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"the payoff is not finite at {spots[~finite][0]:g}; define it there")
    return values


class Series:
    """The functions of the series. A claim is a vector of weights (u0, u1, c_1 .. c_N) on them."""

    def __init__(self, model: Model, low: float, high: float) -> None:
        self.model, self.low, self.high = model, low, high
        self._length = math.log(high / low)
        self._diffusion = model.vol**2 / 2
        self._tilt = 0.5 - model.carry / model.vol**2
        if abs(self._tilt) * self._length > _MOST_TILT:
            raise InputError(
                f"a volatility of {model.vol:g} is too low beside a carry of {model.carry:g} for "
                f"the series to keep its precision from {low:.6g} to {high:.6g}; "
                "shorten the time to expiry"
            )

    def terms_for(self, years: float) -> int:
        """Enough terms for the remainder, which is of order exp(|a| L - A w_N² t), to vanish."""
        exponent = abs(self._tilt) * self._length - math.log(_REMAINDER)
        return math.ceil(self._length / math.pi * math.sqrt(exponent / self._diffusion / years)) + 2

    def weights(self, payoff: Payoff, terms: int, edges: Floats | None = None) -> Floats:
        """A payoff's weights, by the midpoint rule. `edges` replaces u0 and u1."""
        from scipy.fft import dst

        if edges is None:
            edges = paid(payoff, np.array([self.low, self.high]))
        x = (np.arange(_SAMPLES) + 0.5) * (self._length / _SAMPLES)
        rest = paid(payoff, self.low * np.exp(x)) - self._edges(x, 0) @ edges
        return np.append(edges, dst(rest / self._growth(x))[:terms] / _SAMPLES)

    def values(self, spots: ArrayLike, years: float, terms: int, order: int = 0) -> Floats:
        """Each function, or its derivative of this order by ln S, with a row for each spot.

        Beyond the range a claim keeps the value that it has at the edge.
        """
        x = np.log(np.clip(np.atleast_1d(spots), self.low, self.high) / self.low)
        w = np.arange(1, terms + 1) * math.pi / self._length
        decay = np.exp(-(self.model.rate + self._diffusion * (self._tilt**2 + w**2)) * years)
        root = (self._tilt + 1j * w) ** order  # differentiating exp((a + iw) x) multiplies by it
        sines = np.sin(np.outer(x, w) + np.angle(root)) * (np.abs(root) * decay)
        discounts = np.exp(-years * np.array([self.model.rate, self.model.dividend_yield]))
        return np.hstack([self._edges(x, order) * discounts, sines * self._growth(x)[:, None]])

    def _growth(self, x: Floats) -> Floats:
        """exp(a x), scaled to be 1 in the middle of the range."""
        return np.exp(self._tilt * (x - self._length / 2))

    def _edges(self, x: Floats, order: int) -> Floats:
        """H0 and H1, or their derivatives."""
        falling = (-1) ** order * self._ramp(-2 * self._tilt, self._length - x, order)
        ramps = (self._ramp(2 * self._tilt - 2, x, n) for n in range(order + 1))
        rising = sum(math.comb(order, n) * ramp for n, ramp in enumerate(ramps))
        return np.column_stack([falling, np.exp(x - self._length) * rising])

    def _ramp(self, k: float, x: Floats, order: int) -> Floats:
        """(exp(k x) - 1) / (exp(k L) - 1) or a derivative, in a form that holds at k = 0."""
        top = k ** (order - 1) * np.exp(k * x) if order else x * exprel(k * x)
        return top / (self._length * exprel(k * self._length))
