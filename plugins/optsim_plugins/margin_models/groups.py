"""The groups that `reg_t` knows, and what each needs per unit of the underlying."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from optsim import Contract, Holding, MarginBook

_FLOOR = 0.10
_LOAN_AFTER_YEARS, _PAID_SHARE = 0.75, 0.75


class Group(NamedTuple):
    kind: Literal["alone", "straddle", "covered", "spread"]
    lots: Mapping[int, float]
    """Signed quantities, by the option's place in the book."""

    def positions(self, book: MarginBook) -> dict[Any, float]:
        positions: dict[Any, float] = {book.options[n].contract: q for n, q in self.lots.items()}
        if self.kind == "covered":
            positions["underlying"] = -sum(self.lots.values()) * book.multiplier
        return positions


class Costs:
    def __init__(self, book: MarginBook) -> None:
        self._options = book.options
        self.alone = [_alone(option, book) for option in book.options]
        """One naked short or one long, by its place in the book."""

    def straddle(self, call: int, put: int) -> Any:
        """The requirement of the side whose requirement plus value is larger."""
        lead = (
            self.alone[call] + self._options[call].mark - self.alone[put] - self._options[put].mark
        )
        tie = np.maximum(self.alone[call], self.alone[put])
        return np.where(
            np.abs(lead) < 1e-9, tie, np.where(lead > 0, self.alone[call], self.alone[put])
        )

    def of(self, group: Group) -> Any:
        if group.kind == "covered":
            return 0.0
        if group.kind == "alone":
            return sum(abs(lots) * self.alone[n] for n, lots in group.lots.items())
        if group.kind == "straddle":
            call, put = group.lots
            return -group.lots[call] * self.straddle(call, put)
        legs = [(self._options[n], lots) for n, lots in group.lots.items()]
        worst_loss = max(
            -sum(lots * option.contract.intrinsic(spot) for option, lots in legs)
            for spot in kinks([option.contract for option, _ in legs])
        )
        return np.maximum(max(worst_loss, 0) + sum(lots * option.mark for option, lots in legs), 0)


def is_long(option: Holding) -> bool:
    """On many paths, a holding has the same sign on all."""
    return bool(np.ravel(option.quantity)[0] > 0)


def kinks(contracts: list[Contract]) -> list[float]:
    """Where a covered spread's payoff can be lowest."""
    return sorted({contract.strike for contract in contracts})


def _alone(option: Holding, book: MarginBook) -> Any:
    if is_long(option):
        return option.mark * (_PAID_SHARE if option.greeks.years > _LOAN_AFTER_YEARS else 1)
    strike, spot = option.contract.strike, book.spot
    if option.contract.is_call:
        return np.maximum(book.margin_rate * spot - np.maximum(strike - spot, 0), _FLOOR * spot)
    return np.maximum(book.margin_rate * spot - np.maximum(spot - strike, 0), _FLOOR * strike)
