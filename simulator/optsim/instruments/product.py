"""The terms that all contracts on one underlying share."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

import numpy as np

from optsim.instruments.calendar import Calendar, ExchangeCalendar
from optsim.instruments.contract import Contract
from optsim.instruments.listing import Listing, third_friday
from optsim.instruments.time import date_of, day_of


@dataclass(frozen=True)
class Product:
    """A family of options."""

    name: str
    multiplier: float
    currency: str
    calendar: Calendar
    listing: Listing
    margin: str
    """The name of the usual margin model."""
    margin_rate: float = 0.15
    """The share of the spot that `reg_t` asks for a naked option."""
    american: bool = False
    """American and delivered in shares, or else European and settled in cash."""
    underlying: Literal["spot", "future"] = "spot"
    underlying_lot: float = 1.0
    """The smallest trade in the underlying; zero allows any fraction."""
    ticks: tuple[tuple[float, float], ...] = ()
    """Pairs of a premium and the tick that applies from it upward."""
    root: str = ""
    evening_roots: tuple[str, ...] = ()
    """If there are any, only these roots settle on the close, and all others on the open."""
    lot_size_from_data: bool = False
    """Whether a lot size in the quote files takes the place of `multiplier`."""

    def settles_at_open(self, root: str) -> bool:
        return bool(self.evening_roots) and root not in self.evening_roots

    def expiry_session(self, expiry: date) -> date:
        """An expiry dated on a Saturday or a holiday settles on the session before."""
        return _session(self.calendar, expiry)

    def settles(self, root: str, expiry: date) -> int:
        """The instant at which an expiry's settlement price is fixed."""
        return _settlement(self.calendar, expiry, self.settles_at_open(root))

    def is_monthly(self, expiry: date) -> bool:
        monthly = third_friday(expiry.year, expiry.month)
        return self.expiry_session(expiry) == self.expiry_session(monthly)

    def usual_root(self, expiry: date) -> str:
        """The root of a contract whose quotes name none."""
        weekly = self.evening_roots and not self.is_monthly(expiry)
        return self.evening_roots[0] if weekly else self.root

    def listed(self, today: date) -> set[tuple[str, date]]:
        """The roots and expiries on the board, with any that have only just settled."""
        monthlies = self.listing.monthlies(today)
        weeklies = self.listing.weeklies(today) + monthlies[: self.listing.months + 1]
        weekly_root = self.evening_roots[0] if self.evening_roots else self.root
        return {(self.root, self.expiry_session(day)) for day in monthlies} | {
            (weekly_root, self.expiry_session(day)) for day in weeklies
        }

    def units(self, instrument: object) -> float:
        """How many units of the underlying one of `instrument` stands for."""
        return self.multiplier if isinstance(instrument, Contract) else 1.0

    @property
    def smallest_tick(self) -> float:
        return self.ticks[0][1] if self.ticks else 0.0


@lru_cache(maxsize=4096)
def _session(calendar: Calendar, expiry: date) -> date:
    return date_of(calendar.session(day_of(expiry)))


@lru_cache(maxsize=4096)
def _settlement(calendar: Calendar, expiry: date, at_open: bool) -> int:
    days = np.array([day_of(expiry)])
    return int((calendar.opens(days) if at_open else calendar.closes(days))[0])


PRODUCTS = {
    product.name: product
    for product in (
        Product(
            name="generic",
            multiplier=1,
            currency="",
            calendar=Calendar(),
            listing=Listing(weeks=8, months=6, quarters=8, strike_step=None),
            margin="none",
            underlying_lot=0,
        ),
        Product(
            name="spx",
            multiplier=100,
            currency="USD",
            calendar=ExchangeCalendar("XNYS", "America/New_York"),
            listing=Listing(weeks=8, months=6, quarters=8, strike_step=5),
            margin="reg_t",
            ticks=((0, 0.05), (3, 0.10)),
            root="SPX",
            evening_roots=("SPXW", "SPXPM", "SPXQ"),
        ),
        Product(
            name="us_equity",
            multiplier=100,
            currency="USD",
            calendar=ExchangeCalendar("XNYS", "America/New_York"),
            listing=Listing(weeks=8, months=3, quarters=8, strike_step=2.5),
            margin="reg_t",
            margin_rate=0.20,
            american=True,
            ticks=((0, 0.01), (3, 0.05)),
        ),
        Product(
            name="ibex",
            multiplier=1,
            currency="EUR",
            calendar=ExchangeCalendar("XMAD", "Europe/Madrid"),
            listing=Listing(weeks=0, months=3, quarters=8, strike_step=50),
            margin="meff",
            underlying="future",
            ticks=((0, 1),),
            root="IBEX",
        ),
        Product(
            name="nifty",
            multiplier=65,
            currency="INR",
            calendar=ExchangeCalendar("XBOM", "Asia/Kolkata"),  # NSE keeps the same days and hours
            listing=Listing(weeks=4, months=3, quarters=4, strike_step=50),
            margin="span",
            ticks=((0, 0.05),),
            root="NIFTY",
            lot_size_from_data=True,
        ),
    )
}
