"""The listed options that a book may hold, with the underlying, as arrays."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from optsim import Contract, Expiry, MarketView, NoQuoteError
from optsim_plugins.markowitz.laws import Floats, Law, Model, View
from optsim_plugins.markowitz.series import market_span

_REACH = 2.5  # strikes are taken this many deviations either side


def model_of(market: MarketView, expiry: Expiry) -> Model:
    """The market at one expiry's at-the-money volatility, with cash dividends as a yield."""
    vol = float(expiry.vol_at(expiry.forward))
    if not (vol > 0 and market.spot > 0):
        raise NoQuoteError(f"the quotes of {expiry.date} give no spot or no implied volatility")
    paid_out = math.log(market.spot / market.spot_less_dividends(expiry.years)) / expiry.years
    return Model(market.spot, vol, market.rate, market.rate - market.carry + paid_out)


class Menu:
    """Some out-of-the-money options of one expiry, and last the underlying, all held to expiry.

    An option in the money adds nothing, being its twin with the underlying and cash. Arrays have
    one entry an instrument, in money for one lot.
    """

    def __init__(
        self,
        market: MarketView,
        expiry: Expiry,
        view: View,
        count: int,
        widest: float = math.inf,
    ) -> None:
        """At most `count` strikes, evenly spread, none beyond the share `widest` of the spot."""
        self.model = model = model_of(market, expiry)
        self.expiry, self.law = expiry, Law(model, view, expiry.years)
        self.growth = math.exp(model.rate * expiry.years)
        ends = (*self.law.span(_REACH), *market_span(model, expiry.years, _REACH))
        low = max(min(ends), model.spot * (1 - widest))
        high = min(max(ends), model.spot * (1 + widest))
        self._rows = rows = _spread_out(expiry, low, high, count)
        self.legs: list[Contract | str] = [*map(expiry.contract, rows), "underlying"]
        self.strikes = expiry.strike[rows]
        self.units = np.append(np.full(len(rows), expiry.multiplier), market.underlying_lot or 1)
        """Of the underlying, in one lot."""
        self.quantities = np.append(np.ones(len(rows)), self.units[-1])
        """What one lot is in an order."""
        self.mids = self.units * np.append(expiry.mid[rows], model.spot)
        self.half_spreads = self.units * np.append((expiry.ask - expiry.bid)[rows] / 2, 0)
        self.forward = model.spot * math.exp(model.carry * expiry.years)
        """The price at which the underlying, bought on credit, breaks even."""

    def profits(self, spots: Floats) -> Floats:
        """At expiry, if bought on credit at the mid, with a row for each settlement price."""
        signs = np.where(self.expiry.is_call[self._rows], 1, -1)
        payoffs = np.maximum(signs * (spots[:, None] - self.strikes), 0)
        options = payoffs - self.growth * self.expiry.mid[self._rows]
        return self.units * np.column_stack([options, spots - self.forward])

    def profits_now(self, move: float) -> Floats:
        """If the spot moves by this share at once, and each implied volatility stays."""
        now = self.expiry.greeks.select(self._rows)
        return self.units * np.append(now.shifted(move).price - now.price, move * self.model.spot)

    def greek(self, name: str) -> Floats:
        """Today's, in the account's units: vega and rho per point, and theta per day."""
        per = {"vega": "_per_point", "rho": "_per_point", "theta": "_per_day"}.get(name, "")
        options = getattr(self.expiry.greeks, name + per)[self._rows]
        return self.units * np.append(options, name == "delta")

    def nearest_to(self, payoff: Callable[[Floats], Floats]) -> Floats:
        """The lots that, with cash, miss a payoff by the least mean square under the view."""
        spots = self.law.spots
        weights = np.sqrt(self.law.chances)
        columns = np.column_stack([self.profits(spots), np.ones(len(spots))]) * weights[:, None]
        return np.linalg.lstsq(columns, payoff(spots) * weights, rcond=1e-6)[0][:-1]


def _spread_out(expiry: Expiry, low: float, high: float, count: int) -> Any:
    """The rows of up to `count` options that can be both bought and sold, by rising strike."""
    usable = (expiry.bid > 0) & np.isfinite(expiry.mid) & np.isfinite(expiry.greeks.delta)
    if len(set(expiry.is_call[usable])) == 2:  # a chain of one right has no twins to prefer
        usable &= expiry.is_call == (expiry.strike >= expiry.forward)
    rows = np.flatnonzero(usable & (expiry.strike >= low) & (expiry.strike <= high))
    rows = rows[np.argsort(expiry.strike[rows])]
    if len(rows) <= count:
        return rows
    strikes = expiry.strike[rows]
    wanted = np.linspace(strikes[0], strikes[-1], count)
    return rows[np.unique(np.abs(strikes - wanted[:, None]).argmin(axis=1))]
