"""The market plug-ins' base classes."""

from datetime import date
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from optsim.data.sources import RateOrSeries
from optsim.errors import InputError
from optsim.instruments.time import DAY, YEAR, day_of
from optsim.market.feed import Feed
from optsim.market.setup import MarketSetup
from optsim.plugin import Plugin
from optsim.pricing.arrays import Floats
from optsim.pricing.smile import MAX_SKEW
from optsim.validation import Day, Rate, Vol, decimal


class Market(Plugin):
    """A source of spot prices and option quotes."""

    rate: RateOrSeries = 0.0
    """The interest rate, compounded continuously: a number or a daily series."""
    dividend_yield: RateOrSeries = 0.0
    """The underlying's continuous yield: a number or a daily series."""

    def open(self, setup: MarketSetup) -> Feed:
        """Read or make the data, and return `setup.recorded(...)` or `setup.modelled(...)`."""
        raise NotImplementedError("a market needs an open(self, setup) method")


class ModelledMarket(Market):
    """A market whose option quotes come from Black's formula."""

    skew: Annotated[float, decimal(-MAX_SKEW, MAX_SKEW)] = 0.0
    """Slope of volatility against ln(strike/forward)/sqrt(years); about -0.25 for the S&P 500."""
    spread: Annotated[float, decimal(0, 0.99)] = 0.0
    """Ask less bid, as a share of the option's price. Both are then rounded outward to ticks."""


class SimulatedMarket(ModelledMarket):
    """A market whose underlying follows a random process. Subclasses give `log_returns`."""

    spot: Annotated[float, Field(gt=0)] = 100.0
    """The first close."""
    vol: Vol = 0.2
    """The volatility of the underlying."""
    drift: Rate | None = None
    """The expected total return; by default the rate."""
    rate: Rate = 0.0
    """The interest rate, compounded continuously."""
    dividend_yield: Rate = 0.0
    """The underlying's continuous yield."""
    implied_vol: Vol | None = None
    """The volatility at which options are quoted; by default the model prices its own."""
    start: Day = date(2024, 1, 2)
    """The first day."""
    days: Annotated[int, Field(ge=0, le=36_500)] = 365
    """Calendar days from `start` to the last day."""

    law: ClassVar[str] = "a simulated path"
    """How results describe the process."""

    def log_returns(self, rng: np.random.Generator, dt: Floats, paths: int) -> Floats:
        """Log returns over steps of `dt` years, shaped (steps, paths), with E[exp(return)] = 1.

        The drift is added afterwards.
        """
        raise NotImplementedError("a simulated market needs a log_returns method")

    def open(self, setup: MarketSetup) -> Feed:
        """Simulate each session's open and close. Variance accrues over calendar time."""
        product = setup._product
        days = product.calendar.sessions(day_of(self.start), day_of(self.start) + self.days)
        if not days.size:
            raise InputError(f"there is no session in {self.days} days from {self.start}; add days")
        instants = np.column_stack([product.calendar.opens(days), product.calendar.closes(days)])
        dt = np.diff(instants.ravel()[1:]) / YEAR
        steps = self.log_returns(setup.rng, dt, 1)[:, 0] + self._growth(product.underlying) * dt
        path = self.spot * np.exp(np.cumsum([0.0, 0.0, *steps])).reshape(-1, 2)
        dates = pd.DatetimeIndex((days * DAY).astype("M8[ns]"))
        vol = self.vol if self.implied_vol is None else self.implied_vol
        feed = setup.modelled(
            pd.DataFrame(path, index=dates, columns=["open", "close"]),
            pd.Series(vol, index=dates),
            described_as=f"Black's formula at a volatility of {vol:.1%}, on {self.law}",
            skew=self.skew,
            spread=self.spread,
        )
        feed.exact_opens = True
        return feed

    def _growth(self, underlying: str) -> float:
        """The drift of the price: a future earns no interest, and a spot pays out its yield."""
        total_return = self.rate if self.drift is None else self.drift
        return total_return - (self.rate if underlying == "future" else self.dividend_yield)
