"""The law of a product of independent draws from a sample of returns."""

import math

import numpy as np
from scipy.special import logsumexp

from optsim_plugins.markets.smiles import Curve, smile_of

_NODES_PER_DEVIATION = 64
_NEGLIGIBLE = 1e-16


class Resampled:
    """`moves` are simple returns with a mean of zero. Part m of a session moves sqrt(m) as far."""

    def __init__(self, moves: np.ndarray) -> None:
        self.moves = moves
        logs = np.log1p(moves)
        self._step = float(logs.std()) / _NODES_PER_DEVIATION
        self._tilts = np.geomspace(1e-2, 1e2, 24) / logs.std()
        powers = np.array([-self._tilts, 1 + self._tilts])[..., np.newaxis]
        self._cumulants = logsumexp(powers * logs, axis=-1, b=1 / len(logs))

    def smile(self, sessions: float, years: float) -> Curve:
        """Implied volatilities by ln(strike/forward), by convolution on a lattice of log prices."""
        size = 2 ** math.ceil(math.log2(2 * self._reach(sessions + 1) / self._step + 8))
        nodes = (np.arange(size) - size // 2) * self._step
        strikes = np.exp(nodes)
        gaps, chances = np.diff(strikes), self._chances(sessions, strikes)
        puts = np.append(0, (chances.cumsum()[:-1] * gaps).cumsum())
        calls = np.append(0, (chances[::-1].cumsum()[:-1] * gaps[::-1]).cumsum())[::-1]

        def price(k: np.ndarray) -> np.ndarray:
            call, put = (np.interp(np.exp(k), strikes, side) for side in (calls, puts))
            return np.where(k > 0, call, put)

        return smile_of(price, nodes, np.where(nodes > 0, calls, puts), years)

    def _chances(self, sessions: float, prices: np.ndarray) -> np.ndarray:
        """Of each price. The high ones are found times the price, lest rounding swamp a call."""
        whole, part = divmod(sessions, 1)
        one, rest = (np.fft.rfft(np.fft.ifftshift(self._draw(m, prices), 1)) for m in (1, part))
        laws = np.fft.fftshift(np.fft.irfft(one ** int(whole) * rest), 1)
        laws[laws < _NEGLIGIBLE] = 0
        return np.where(prices > 1, laws[1] / prices, laws[0])

    def _reach(self, draws: float) -> float:
        """Chernoff's bound on the size of a log return that has more than a negligible chance."""
        bounds = (draws * self._cumulants - math.log(_NEGLIGIBLE)) / self._tilts
        return float(bounds.min(axis=1).max())

    def _draw(self, sessions: float, prices: np.ndarray) -> np.ndarray:
        """One draw's chances, and those times the price. A return is split between two nodes."""
        factors = 1 + math.sqrt(sessions) * self.moves
        below = np.floor(np.log(factors) / self._step).astype(int)
        share = (factors * np.exp(-below * self._step) - 1) / math.expm1(self._step)
        rows = np.append(below, below + 1) + len(prices) // 2
        chances = np.bincount(rows, np.append(1 - share, share), len(prices)) / len(factors)
        return np.array([chances, chances * prices])
