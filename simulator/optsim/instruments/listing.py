"""The expiries and strikes that an exchange lists, for markets whose quotes are modelled."""

import math
from dataclasses import dataclass
from datetime import date, timedelta

_FRIDAY = 4


def third_friday(year: int, month: int) -> date:
    """The standard monthly expiry. Months past 12 run on into later years.

    >>> third_friday(2018, 17)
    datetime.date(2019, 5, 17)
    """
    earliest = date(year + (month - 1) // 12, (month - 1) % 12 + 1, 15)
    return earliest + timedelta((_FRIDAY - earliest.weekday()) % 7)


@dataclass(frozen=True)
class Listing:
    """Fridays for some weeks, third Fridays for some months, then the quarterly ones."""

    weeks: int
    months: int
    quarters: int
    strike_step: float | None
    """None is for a product with no exchange, which takes a round step near 1% of the spot."""

    def weeklies(self, today: date) -> list[date]:
        first = today + timedelta((_FRIDAY - today.weekday()) % 7)
        return [first + timedelta(weeks=week) for week in range(self.weeks)]

    def monthlies(self, today: date) -> list[date]:
        ahead = range(3 * self.quarters + 1)
        fridays = [third_friday(today.year, today.month + months) for months in ahead]
        return [day for n, day in enumerate(fridays) if n <= self.months or day.month % 3 == 0]

    def step_at(self, spot: float) -> float:
        """The distance between strikes: the exchange's own, unless that is over 2% of the spot."""
        if self.strike_step is not None and self.strike_step <= 0.02 * spot:
            return self.strike_step
        power = 10.0 ** math.floor(math.log10(spot / 100))
        return power * max(m for m in (1, 2.5, 5) if m * power <= spot / 100 * (1 + 1e-9))
