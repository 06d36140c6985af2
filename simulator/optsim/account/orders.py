"""Orders and fills."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from optsim.account.position import Owner
from optsim.instruments.contract import Contract, Instrument

Origin = Literal["strategy", "hedge", "alert", "margin_call"]
Status = Literal["open", "filled", "rejected", "expired", "cancelled"]


@dataclass(eq=False)
class Order:
    """Legs that fill together or not at all. The broker updates the last four fields."""

    legs: Mapping[Instrument, float]
    limit: float | None = None
    origin: Origin = "strategy"
    """`alert` and `margin_call` are orders that closed positions over the strategy's head."""
    tag: str = ""
    status: Status = "open"
    reason: str = ""
    """Why it did not fill."""
    price: float = math.nan
    """The net price of one unit at which it filled; negative is a credit."""
    fees: float = 0.0
    _number: int = field(default=0, repr=False)
    _placed: int = field(default=0, repr=False)
    _until: int | None = field(default=None, repr=False)
    _wait: int = field(default=0, repr=False)
    _owners: set[Owner] = field(default_factory=set, repr=False)

    def __str__(self) -> str:
        return ", ".join(describe(leg, quantity) for leg, quantity in self.legs.items())


def describe(leg: Instrument, quantity: float) -> str:
    return f"{'buy' if quantity > 0 else 'sell'} {abs(quantity):.10g} {leg}"


class Fill(NamedTuple):
    """One leg traded."""

    instant: int
    order: Order
    owner: Owner
    instrument: Instrument
    quantity: float
    price: float
    mark: float
    fee: float


def net_price(
    legs: Mapping[Instrument, float], prices: Mapping[Instrument, float], multiplier: float
) -> float:
    """The price of one unit: the quantities divided by their greatest common divisor.

    Beside options, the underlying counts in lots of the multiplier, as in a buy-write.
    """
    contracts = [round(quantity) for leg, quantity in legs.items() if isinstance(leg, Contract)]
    if not contracts:
        return sum(math.copysign(prices[leg], quantity) for leg, quantity in legs.items())
    total = sum(
        quantity * prices[leg] / (1 if isinstance(leg, Contract) else multiplier)
        for leg, quantity in legs.items()
    )
    return round(total / (math.gcd(*contracts) or 1), 8)
