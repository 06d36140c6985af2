"""The smile of any law, from its characteristic function."""

import math

import numpy as np

from optsim.pricing import black76
from optsim_plugins.markets.smiles import NOISE, Curve, smile_of

_SIZES = 2 ** np.arange(9, 17)
_MOST_REACH = 60


def fourier_smile(transform: Curve, variance: float, years: float) -> Curve:
    """Implied volatilities from `transform(u)` = E[exp((1/2 + iu) X)], X being the log return.

    By Lewis's formula, the price at k exceeds Black's at the total `variance` by

        exp(k/2) / 2pi  integral of  exp(-iuk) (Black's transform - transform) / (u^2 + 1/4) du.

    One FFT gives that on a grid, which is widened until it holds both tails, and refined until it
    resolves the peak. A peak too sharp for the finest grid is blurred by a normal law, which
    keeps the prices free of arbitrage.
    """
    from scipy.interpolate import CubicSpline

    reach = 12 * math.sqrt(variance)
    while reach < _MOST_REACH:
        coarse = _excess(transform, variance, reach, _SIZES[0], _blur(reach, _SIZES[0]))
        if np.abs(coarse[:16]).max() < NOISE / 10:
            break
        reach *= 1.5
    u = math.pi * _SIZES / (2 * reach)
    resolved = (np.abs(transform(u)) + np.exp(-variance * u**2 / 2)) / u < NOISE / 10
    size, blur = (_SIZES[resolved][0], 0.0) if resolved.any() else (_SIZES[-1], _blur(reach))
    nodes = np.linspace(-reach, reach, 2 * size, endpoint=False)
    excess = _excess(transform, variance, reach, size, blur) * np.exp(nodes / 2)

    def black(k: np.ndarray) -> np.ndarray:
        return black76(k > 0, 1, np.exp(k), 1, math.sqrt(variance + blur)).price

    spline = CubicSpline(nodes, excess)
    return smile_of(lambda k: black(k) + spline(k), nodes, black(nodes) + excess, years)


def _blur(reach: float, size: int = _SIZES[-1]) -> float:
    """The variance that leaves nothing at the highest frequency of a grid."""
    return 60 * (2 * reach / (math.pi * size)) ** 2


def _excess(transform: Curve, variance: float, reach: float, size: int, blur: float) -> np.ndarray:
    """The integral over 2pi, at 2 `size` even steps of k from -`reach`."""
    u = np.arange(size // 2 + 1) * (math.pi / reach)
    square = u**2 + 0.25
    terms = (np.exp(-variance * square / 2) - transform(u)) * (np.exp(-blur * square / 2) / square)
    return np.fft.fftshift(np.fft.irfft(terms.conj(), 2 * size)) * (size / reach)
