"""The expiries and strikes that an exchange lists, for markets whose quotes are modelled."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

_FRIDAY = 4


@lru_cache(maxsize=4096)
def third_friday(year: int, month: int) -> date:
    """The standard monthly expiry. Months past 12 run on into later years.

    >>> third_friday(2018, 17)
    datetime.date(2019, 5, 17)
    """
    earliest = date(year + (month - 1) // 12, (month - 1) % 12 + 1, 15)
    return friday_from(earliest)


def friday_from(day: date) -> date:
    return day + timedelta((_FRIDAY - day.weekday()) % 7)


@dataclass(frozen=True)
class Listing:
    """Fridays for some weeks, third Fridays for some months, then the quarterly ones."""

    weeks: int
    months: int
    quarters: int
    strike_step: float | None
    """None is for a product with no exchange, which takes a round step near 1% of the spot."""

    def weeklies(self, today: date) -> list[date]:
        first = friday_from(today)
        return [first + timedelta(weeks=week) for week in range(self.weeks)]

    def monthlies(self, today: date) -> list[date]:
        ahead = range(3 * self.quarters + 1)
        fridays = [third_friday(today.year, today.month + months) for months in ahead]
        return [day for n, day in enumerate(fridays) if n <= self.months or day.month % 3 == 0]

    def weekly_since(self, friday: date) -> date:
        """The first day on which `weeklies` has it; after the Friday itself if it never does."""
        return friday - timedelta(7 * self.weeks - 1)

    def monthly_since(self, friday: date, *, quarterly: bool) -> date:
        """The first day on which `monthlies` has it, if need be among the `quarterly` ones."""
        ahead = 3 * self.quarters if quarterly and friday.month % 3 == 0 else self.months
        return third_friday(friday.year, friday.month - ahead).replace(day=1)

    def step_at(self, spot: float) -> float:
        """The distance between strikes: the exchange's own, unless that is over 2% of the spot."""
        if self.strike_step is not None and self.strike_step <= 0.02 * spot:
            return self.strike_step
        power = 10.0 ** math.floor(math.log10(spot / 100))
        return power * max(m for m in (1, 2.5, 5) if m * power <= spot / 100 * (1 + 1e-9))
