"""The state of the market at one instant, apart from its option quotes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import numpy as np

from optsim.instruments.product import Product
from optsim.instruments.time import DAY, YEAR, datetime_of
from optsim.market.actions import NO_ACTIONS, CorporateActions
from optsim.pricing import Valuation
from optsim.pricing.early_exercise import AmericanValuation, present_value

_MOST_IMPLIED_YIELD = 0.1
_LEAST_SHOCKED_VOL = 0.01
_SHORTEST_SKEW = 7 / 365  # a skew is per root of years, and must not explode on the last days


def shocked_vol(vol: Any, added: Any) -> Any:
    """No shock takes a volatility below 1%."""
    return np.maximum(vol + added, np.minimum(vol, _LEAST_SHOCKED_VOL))


@dataclass(frozen=True, slots=True)
class Moment:
    product: Product
    instant: int
    spot: float
    """NaN if the data has given no price yet."""
    spot_is_live: bool
    """False when `spot` is only the last one known, at which nobody can trade."""
    actions: CorporateActions = field(default=NO_ACTIONS, kw_only=True)
    rate: float
    dividend_yield: float
    spot_is_implied: bool = False
    """Whether put-call parity gave the spot."""
    after_hours: bool = False
    """Whether trading has ended, on a day that had quotes within its session."""
    ends_day: bool = True
    """Whether this tick stands for the rest of its session too, as a daily price does."""
    implied_yields: Mapping[tuple[str, date], Callable[[], float]] = field(default_factory=dict)
    """For each expiry, the yield beyond `dividend_yield` that parity last implied."""
    warn: Callable[[str, object], None] = lambda message, kind: None
    halted: bool = False
    """Under a shock, prices go on moving but nothing trades."""
    margin_factor: float = 1.0
    more_vol: float = 0.0
    more_skew: float = 0.0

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
        return max(self.product.settles(root, expiry) - self.instant, 0) / YEAR

    def is_over(self, root: str, expiry: date) -> bool:
        """Whether an expiry has stopped trading, and is due to be paid out."""
        product = self.product
        return product.ends(root, expiry) <= self.instant or (
            self.ends_day and product.settles(root, expiry) <= self.instant
        )

    def kept_forward(self, root: str, expiry: date) -> float:
        """At the yield that parity last implied for an expiry, or by carry if it never has."""
        years, implied = self.years_to(root, expiry), self.implied_yields.get((root, expiry))
        return self.forward(years) * math.exp(-years * implied() if implied else 0.0)

    def forward(self, years: float) -> float:
        return self.risky_spot(years) * math.exp(self.carry * years)

    def spot_of(self, forward: float, years: float) -> float:
        """The inverse of `forward`."""
        return forward * math.exp(-self.carry * years) + self._escrow(years)

    def vol_added(self, strike: Any, forward: float, years: float) -> Any:
        """What shocks add to an option's implied volatility."""
        if not self.more_skew:
            return self.more_vol
        tilt = np.log(strike / forward) / math.sqrt(max(years, _SHORTEST_SKEW))
        return self.more_vol + self.more_skew * tilt

    def valuation(
        self, sign: Any, strike: Any, years: float, vol: Any, forward: float
    ) -> Valuation:
        """Options of one expiry, in the product's style. `sign` is 1 for a call, -1 for a put.

        Early exercise depends on why a forward differs from carry. As much as a yield could
        explain is taken for one (a borrowing fee, or dividends not given), and the rest for a spot
        that is not simultaneous with the quotes.
        """
        terms = {"sign": sign, "spot": self.spot, "strike": strike, "years": years, "vol": vol}
        if not self.product.american:
            return Valuation(**terms, growth=forward / self.spot, rate=self.rate, carry=self.carry)
        growth = forward / self.risky_spot(years)
        excess = math.log(growth) / years - self.carry if years > 0 and growth > 0 else 0.0
        return AmericanValuation(
            **terms,
            growth=growth,
            rate=self.rate,
            carry=self.carry
            + round(min(max(excess, -_MOST_IMPLIED_YIELD), _MOST_IMPLIED_YIELD), 10),
            dividends=self.actions.to_come(self.instant, years),
        )

    def _escrow(self, years: float) -> float:
        return float(present_value(self.actions.to_come(self.instant, years), years, self.rate))

    def risky_spot(self, years: float) -> float:
        """The spot less the present value of the cash dividends within `years`."""
        if not self.actions.dividends:
            return self.spot
        return max(self.spot - self._escrow(years), 1e-9 * self.spot)
