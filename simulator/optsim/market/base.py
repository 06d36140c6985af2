"""The market plug-ins' base classes."""

from typing import Annotated, Any

from optsim.data.sources import RateOrSeries
from optsim.market.feed import Feed
from optsim.market.setup import MarketSetup
from optsim.plugin import Plugin
from optsim.pricing import Jumps
from optsim.pricing.arrays import Floats
from optsim.pricing.smile import MAX_SKEW, skewed_vol
from optsim.validation import decimal


class Market(Plugin):
    """A source of spot prices and option quotes."""

    rate: RateOrSeries = 0.0
    """The interest rate, compounded continuously: a number or a daily series."""
    dividend_yield: RateOrSeries = 0.0
    """The underlying's continuous yield: a number or a daily series."""

    def prepare(self, setup: MarketSetup) -> None:
        """Called once before any use, for instance to fit the parameters to `setup.prices(...)`."""

    def jump_model(self) -> tuple[float, Jumps] | None:
        """The diffusion's volatility and the jumps, for hedge rules with `model: merton`."""
        return None

    def open(self, setup: MarketSetup) -> Feed:
        """Read or make the data, and return `setup.recorded(...)` or `setup.modelled(...)`."""
        raise NotImplementedError("a market needs an open(self, setup) method")


class ModelledMarket(Market):
    """A market whose option quotes come from Black's formula."""

    skew: Annotated[float, decimal(-MAX_SKEW, MAX_SKEW)] = 0.0
    """Slope of volatility against ln(strike/forward)/sqrt(years); about -0.25 for the S&P 500."""
    spread: Annotated[float, decimal(0, 0.99)] = 0.0
    """Ask less bid, as a share of the option's price. Both are then rounded outward to ticks."""

    def smile(self, log_moneyness: Floats, years: Any, vol: Any) -> Any:
        """Implied volatilities at ln(strike/forward), given the level `vol`. Arrays broadcast."""
        return skewed_vol(log_moneyness, years, vol, self.skew) if self.skew else vol

    @property
    def _is_flat(self) -> bool:
        """Whether `smile` can be skipped, which saves a logarithm on every path."""
        return not self.skew and type(self).smile is ModelledMarket.smile
