"""A feed whose option quotes come from a model, on a real or simulated path of the underlying."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes
from optsim.instruments.contract import Contract
from optsim.instruments.time import date_of
from optsim.market.chain import Chain, Series
from optsim.market.expiry import Expiry
from optsim.market.feed import Feed
from optsim.market.moment import Moment
from optsim.pricing.arrays import Floats

Smile = Callable[[Floats, Any, Any], Any]
"""Implied volatilities from ln(strike/forward), the years to expiry and the level of volatility."""

_REACH = 4.0  # strikes are listed this many deviations either side of the spot
_LEAST_REACH, _MOST_REACH = 0.3, 1.0
_MOST_STRIKES = 100_000
_LEAST_PRICE = 1e-8  # a price of zero could not be traded, and a short could never be closed


@dataclass(kw_only=True)
class ModelledFeed(Feed):
    vols: Floats
    """The level of volatility on each session from `first_day` on."""
    smile: Smile
    spread: float

    def chains(self, notes: Notes) -> Iterator[Chain]:
        assert self.bars is not None
        closes = self.bars["close"].loc[self.first_day : self.last_day]
        instants = self.product.calendar.closes(closes.index.to_numpy()).tolist()
        any_strike, shares = self.product.listing.strike_step is None, 1
        ladders: dict[Series, _Ladder] = {}
        for instant, spot, vol in zip(instants, closes.tolist(), self.vols.tolist(), strict=True):
            notes.now = instant
            moment = replace(self.moment(instant, spot), warn=notes.warn)
            if self.actions.ratio(self.first_day, moment.day) != shares:
                # New strikes are listed after a split, and the adjusted ones quoted on request.
                shares, ladders, any_strike = (
                    self.actions.ratio(self.first_day, moment.day),
                    {},
                    True,
                )
            ladders = {
                series: _ladder(ladders.get(series), moment, years, vol)
                for series in self.product.listed(date_of(moment.day))
                if (years := moment.years_to(*series)) > 0
            }
            listed: dict[Series, Callable[[Moment], Expiry]] = {
                series: partial(self._listed, series, ladder, vol)
                for series, ladder in ladders.items()
            }
            yield Chain(moment, listed, partial(self._bespoke, vol) if any_strike else None)

    def _listed(self, series: Series, ladder: "_Ladder", vol: float, moment: Moment) -> Expiry:
        step, low, high = ladder
        return self._quote(series, np.round(np.arange(low, high + 1) * step, 10), vol, moment)

    def _bespoke(self, vol: float, moment: Moment, contract: Contract) -> Expiry | None:
        series = (contract.root, contract.expiry)
        if contract.root != self.product.root or moment.years_to(*series) <= 0:
            return None
        return self._quote(series, np.array([contract.strike]), vol, moment)

    def _quote(self, series: Series, strikes: Floats, vol: float, moment: Moment) -> Expiry:
        years = moment.years_to(*series)
        forward = moment.forward(years)
        strike = np.tile(strikes, 2)
        vols = np.tile(np.full(len(strikes), self.smile(np.log(strikes / forward), years, vol)), 2)
        greeks = moment.valuation(
            np.repeat([1.0, -1.0], len(strikes)), strike, years, vols, forward
        )
        bid, ask = self._sides(np.maximum(greeks.price, _LEAST_PRICE))
        expiry = Expiry(moment, *series, len(strikes), {"strike": strike, "bid": bid, "ask": ask})
        vols.setflags(write=False)
        vars(expiry).update(forward=forward, iv=vols, greeks=greeks)  # known, so never solved for
        return expiry

    def _sides(self, price: Floats) -> tuple[Floats, Floats]:
        """Bids and asks around a price, rounded outward to the product's ticks."""
        bid, ask = price * (1 - self.spread / 2), price * (1 + self.spread / 2)
        if not (self.spread and self.product.ticks):
            return bid, ask
        levels, ticks = np.array(self.product.ticks).T
        bid_tick, ask_tick = (ticks[levels.searchsorted(side, "right") - 1] for side in (bid, ask))
        return (
            np.round(np.floor(bid / bid_tick) * bid_tick, 8),
            np.round(np.ceil(ask / ask_tick) * ask_tick, 8),
        )


_Ladder = tuple[float, int, int]
"""The distance between an expiry's strikes, and the lowest and highest as multiples of it."""


def _ladder(before: _Ladder | None, moment: Moment, years: float, vol: float) -> _Ladder:
    """Strikes are added as the spot moves, and none is withdrawn before it expires."""
    step = before[0] if before else moment.product.listing.step_at(moment.spot)
    reach = math.exp(min(max(_REACH * vol * math.sqrt(years), _LEAST_REACH), _MOST_REACH))
    low = max(math.floor(moment.spot / reach / step), 1)
    high = math.ceil(moment.spot * reach / step)
    if high - low > _MOST_STRIKES:
        raise InputError(
            f"at a spot of {moment.spot:,.6g}, strikes {step:g} apart would be {high - low:,} to "
            f"an expiry, over the limit of {_MOST_STRIKES:,}; check the spot, or set a wider "
            "product.strike_step"
        )
    return (step, min(low, before[1]), max(high, before[2])) if before else (step, low, high)
