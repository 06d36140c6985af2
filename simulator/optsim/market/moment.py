"""The state of the market at one instant, apart from its option quotes."""

import math
from dataclasses import dataclass
from datetime import date, datetime

from optsim.instruments.product import Product
from optsim.instruments.time import DAY, YEAR, datetime_of


@dataclass(frozen=True, slots=True)
class Moment:
    product: Product
    instant: int
    spot: float
    """NaN if the data has given no price yet."""
    spot_is_live: bool
    """False when `spot` is only the last one known, at which nobody can trade."""
    rate: float
    dividend_yield: float
    halted: bool = False
    """Under a shock, prices go on moving but nothing trades."""
    margin_factor: float = 1.0

    @property
    def time(self) -> datetime:
        return datetime_of(self.instant, self.product.calendar.zone)

    @property
    def day(self) -> int:
        return self.instant // DAY

    @property
    def carry(self) -> float:
        """The rate at which the forward grows with its tenor. A future costs nothing to hold."""
        return 0.0 if self.product.underlying == "future" else self.rate - self.dividend_yield

    def years_to(self, root: str, expiry: date) -> float:
        return (self.product.settles(root, expiry) - self.instant) / YEAR

    def forward(self, years: float) -> float:
        return self.spot * math.exp(self.carry * years)
