"""The highs and lows that a continuous path reaches between its closes."""

import numpy as np

from optsim.pricing.arrays import Floats

_PIECES = 4


def extremes(closes: Floats, variance: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The high and low of each step after the first close, drawn from a Brownian bridge.

    Over a move x with variance v the maximum is (x + sqrt(x^2 - 2 v ln U)) / 2. Drawing the high
    and the low apart widens the range a little, so each step is first cut into pieces.
    """
    position, end = np.log(closes[:-1]), np.log(closes[1:])
    high, low, piece = position.copy(), position.copy(), variance / _PIECES
    for left in range(_PIECES, 0, -1):
        noise = np.sqrt(piece * (left - 1) / left) * rng.standard_normal(position.shape)
        move = (end - position) / left + noise
        up, down = np.sqrt(move**2 + 2 * piece * rng.standard_exponential((2, *position.shape)))
        high = np.maximum(high, position + (move + up) / 2)
        low = np.minimum(low, position + (move - down) / 2)
        position = position + move
    return np.exp(high), np.exp(low)
