"""The market at one instant, as strategies and studies see it."""

from collections.abc import Callable
from datetime import datetime

import pandas as pd

from optsim.instruments.contract import Contract
from optsim.market.chain import Chain
from optsim.market.history import History
from optsim.market.moment import Moment
from optsim.market.tick import Tick
from optsim.pricing import Estimator


class MarketView:
    """Nothing in it reaches past the present tick."""

    def __init__(self, present: Callable[[], Tick], history: History) -> None:
        self._present, self._history = present, history

    @property
    def chain(self) -> Chain:
        """The present quotes. It is empty, and false, on a tick that has only a spot."""
        return Chain(self._present())

    @property
    def time(self) -> datetime:
        """Now, in the exchange's time zone."""
        return self._present().time

    @property
    def spot(self) -> float:
        return self._moment.spot

    @property
    def rate(self) -> float:
        return self._moment.rate

    @property
    def carry(self) -> float:
        """The rate less the dividend yield; zero if the underlying is a future."""
        return self._moment.carry

    @property
    def multiplier(self) -> float:
        """That of the nearest expiry. `chain.multiplier(leg)` gives any contract's own."""
        return self._moment.product.nearest_multiplier(self._moment.day)

    @property
    def underlying_lot(self) -> float:
        """The smallest trade in the underlying; zero if any fraction trades."""
        return self._moment.product.underlying_lot

    def spot_less_dividends(self, years: float) -> float:
        """The spot less the present value of the cash dividends within `years`.

        Grown at `carry`, it gives the forward.
        """
        return float(self._moment.risky_spot(years))

    def history(self, sessions: int | None = None, *, adjusted: bool = False) -> pd.Series:
        """Earlier closes and then the present spot, by date: the last `sessions`, or all.

        `adjusted` scales earlier closes down for cash dividends, which is right for returns.
        """
        return self._history.closes(sessions, adjusted=adjusted)

    def volatility(self, estimator: Estimator = "trailing") -> float:
        """An estimate from the prices so far; NaN if there are too few."""
        return self._history.vol(estimator)

    def settlement(self, contract: Contract) -> float | None:
        """The underlying's price at which a contract settled, or None if it has yet to."""
        if not self._moment.is_over(contract.root, contract.expiry):
            return None
        return self._history.settlement(contract.root, contract.expiry)

    @property
    def _moment(self) -> Moment:
        return self._present().moment
