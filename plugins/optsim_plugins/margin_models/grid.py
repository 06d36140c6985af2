"""The revaluation grid that the scenario margins share."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from optsim import MarginBook, MarginModel, Requirement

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


def worst_loss(book: MarginBook, shifts: Sequence[Shift], days: float = 0.0) -> np.ndarray:
    """The largest weighted fall in the book's value over the scenarios, and not below zero.

    Each option is repriced from its own implied volatility, `days` later. Losses are measured from
    the model's present price, so that a mark which no volatility explains adds nothing.
    """
    columns = (np.broadcast_arrays(*column) for column in zip(*shifts, strict=True))
    move, added, factor, weight = (np.reshape(c, (len(shifts), -1)) for c in columns)
    move = np.maximum(move, _DEEPEST_FALL)
    gain = book.underlying * book.spot * move
    for option in book.options:
        now = option.greeks
        later = now.shifted(move, np.maximum(now.vol * factor + added, _LEAST_VOL), days)
        gain = gain + option.quantity * book.multiplier * (later.price - now.price)
    return np.maximum(-(weight * gain).min(axis=0), 0.0)


class GridMargin(MarginModel):
    """A model with one requirement, to open and to keep. Subclasses give `needed`."""

    def needed(self, book: MarginBook) -> np.ndarray:
        """The requirement on each path."""
        raise NotImplementedError

    def requirement(self, book: MarginBook) -> Requirement:
        needed = self.needed(book).item()
        return Requirement(needed, needed, _groups(book))

    def requirements(self, book: MarginBook) -> tuple[np.ndarray, np.ndarray]:
        needed = self.needed(book)
        return needed, needed


def _groups(book: MarginBook) -> list[dict[Any, float]]:
    """A liquidation may close any one position, or all the options of one expiry in proportion."""
    alone: list[dict[Any, float]] = [{o.contract: o.quantity} for o in book.options]
    by_expiry: dict[object, dict[Any, float]] = defaultdict(dict)
    for option in book.options:
        by_expiry[option.contract.expiry][option.contract] = option.quantity
    together = [group for group in by_expiry.values() if len(group) > 1]
    return [*alone, *together, {"underlying": book.underlying}]
