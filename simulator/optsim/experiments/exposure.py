"""What an instant gap would do to an account as it stood: heat maps and reverse stress tests."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from optsim.account.account import Account
from optsim.account.margin import Holding, MarginBook, MarginModel
from optsim.plugin import guarded
from optsim.pricing.arrays import Flags, Floats

LARGEST_FALL, LARGEST_RISE = -0.99, 3.0
_LEAST_VOL = 0.01
_POINTS, _ZOOMS = 100, 3


@dataclass(frozen=True)
class Exposure:
    day: int
    equity: float
    book: MarginBook
    model: MarginModel | None

    @classmethod
    def of(cls, account: Account) -> "Exposure":
        book = account.margin_book(account.quantities())
        return cls(account.moment.day, account.equity, book, account.margin_model)

    def profit(self, moves: Floats, vol: float = 0.0) -> Floats:
        return self._gapped(moves, vol)[1]

    def is_called(self, moves: Floats, vol: float) -> Flags:
        assert self.model is not None
        book, profit = self._gapped(moves, vol)
        label = f"{type(self.model).__name__}.requirements"
        return (
            np.round(self.equity + profit - guarded(label, self.model.requirements, book)[1], 2) < 0
        )

    def _gapped(self, moves: Floats, vol: float) -> tuple[MarginBook, Floats]:
        """Each mark moves by the change in the model's price, at its own volatility plus `vol`."""
        book, options = self.book, []
        profit = book.underlying * book.spot * moves
        for option in book.options:
            before = option.greeks
            after = before.shifted(
                moves, np.maximum(before.vol + vol, np.minimum(before.vol, _LEAST_VOL))
            )
            mark = np.maximum(option.mark + after.price - before.price, 0) + 0 * moves
            profit = profit + option.quantity * book.multiplier * (mark - option.mark)
            options.append(Holding(option.contract, option.quantity, mark, after))
        spot = book.spot * (1 + moves)
        return replace(
            book, options=options, spot=spot, underlying=book.underlying + 0 * spot
        ), profit


def smallest_gap(breaks: Callable[[Floats], Flags], furthest: float) -> float:
    """The move nearest zero, on the way to `furthest`, at which `breaks` holds; NaN if none.

    It scans and then zooms in, where a bisection would miss a loss that larger moves undo.
    """
    near, far = 0.0, furthest
    for _ in range(_ZOOMS):
        moves = np.linspace(near, far, _POINTS + 1)
        broken = breaks(moves)
        if not broken.any():
            return math.nan
        first = int(broken.argmax())
        near, far = moves[max(first - 1, 0)], moves[first]
    return float(far)
