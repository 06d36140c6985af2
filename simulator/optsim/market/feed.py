"""A market ready to be replayed, any number of times."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from optsim.foundation.notes import Notes
from optsim.instruments.product import Product
from optsim.market.actions import NO_ACTIONS, CorporateActions
from optsim.market.chain import Chain
from optsim.market.curve import Curve
from optsim.market.moment import Moment
from optsim.pricing import Jumps


@dataclass(kw_only=True)
class Feed(ABC):
    """What `Market.open` returns. Make one with `MarketSetup.recorded` or `.modelled`."""

    product: Product
    first_day: int
    last_day: int
    rate: Curve
    dividend_yield: Curve
    bars: pd.DataFrame | None = None
    """The underlying by day number: `close`, and perhaps `open`, `high` and `low`."""
    settlements: pd.DataFrame | None = None
    """Official prices by day number: `close`, and perhaps `root`."""
    actions: CorporateActions = NO_ACTIONS
    model: str | None = None
    """How the option quotes were made, if they are not real."""
    jump_model: tuple[float, Jumps] | None = None
    """The diffusion's volatility and the jumps, if Merton's model drives the market."""

    @abstractmethod
    def chains(self, notes: Notes) -> Iterator[Chain]:
        """One chain for each tick of the clock. It is empty on a session with only a spot."""

    @property
    def quoted_by(self) -> str | None:
        """`model`, as it applies to this feed's own chains."""
        early = ", plus the premium for early exercise" * self.product.american
        return self.model and self.model + early

    def share_done(self, day: int) -> float:
        return (day - self.first_day) / max(self.last_day - self.first_day, 1)

    def moment(self, instant: int, spot: float, *, live: bool = True) -> Moment:
        rate, dividend_yield = self.rate.at(instant), self.dividend_yield.at(instant)
        return Moment(self.product, instant, spot, live, rate, dividend_yield, actions=self.actions)
