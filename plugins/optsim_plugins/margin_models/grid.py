"""The revaluation grid that the scenario margins share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from optsim import Holding, MarginBook, MarginModel, Requirement

_DEEPEST_FALL = -0.99
_LEAST_VOL = 1e-4


class Shift(NamedTuple):
    """One scenario. `move` may have one entry a path."""

    move: Any
    """In the spot, as a share of it."""
    vol_added: float = 0.0
    vol_factor: float = 1.0
    weight: float = 1.0
    """The share of the loss that counts."""


def worst_loss(
    book: MarginBook,
    shifts: Sequence[Shift],
    days: float = 0.0,
    reach: Callable[[Holding], Any] = lambda option: 1.0,
) -> np.ndarray:
    """The largest weighted fall in the book's value over the scenarios, and not below zero.

    Each option is repriced from its own implied volatility, `days` later, and moves `reach` times
    as far as the spot. Losses are measured from the model's present price, so that a mark which no
    volatility explains adds nothing.
    """
    columns = (np.broadcast_arrays(*column) for column in zip(*shifts, strict=True))
    move, added, factor, weight = (np.reshape(c, (len(shifts), -1)) for c in columns)
    gain = book.underlying * book.spot * np.maximum(move, _DEEPEST_FALL)
    for option in book.options:
        now, own = option.greeks, np.maximum(move * reach(option), _DEEPEST_FALL)
        later = now.shifted(own, np.maximum(now.vol * factor + added, _LEAST_VOL), days)
        gain = gain + units(book, option) * (later.price - now.price)
    return np.maximum(-(weight * gain).min(axis=0), 0.0)


def units(book: MarginBook, option: Holding) -> Any:
    return option.quantity * book.multiplier_of(option)


class GridMargin(MarginModel):
    """A model with one requirement, to open and to keep. Subclasses give `needed`."""

    measures_risk = takes_any_arrays = True

    def needed(self, book: MarginBook) -> np.ndarray:
        """The requirement on each path."""
        raise NotImplementedError

    def requirement(self, book: MarginBook) -> Requirement:
        needed = self.needed(book).item()
        return Requirement(needed, needed)

    def requirements(self, book: MarginBook) -> tuple[np.ndarray, np.ndarray]:
        needed = self.needed(book)
        return needed, needed
