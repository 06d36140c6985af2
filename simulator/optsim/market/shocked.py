"""A feed that replays another under shocks."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from optsim.foundation.notes import Notes
from optsim.instruments.contract import Contract
from optsim.instruments.time import DAY, date_of
from optsim.market.chain import Chain, Series
from optsim.market.curve import Curve
from optsim.market.expiry import Expiry
from optsim.market.feed import Feed
from optsim.market.moment import Moment, shocked_vol

_LEAST_PRICE = 1e-8


class Effect(NamedTuple):
    """What the shocks do to one session. Zero is no change."""

    spot: float = 0.0
    vol: float = 0.0
    skew: float = 0.0
    rate: float = 0.0
    spread: float = 0.0
    min_spread: float = 0.0
    margin: float = 0.0
    halted: bool = False
    overnight: bool = False
    """The session opens at its close, as in an episode."""

    def and_(self, other: "Effect") -> "Effect":
        """Relative changes compound, and the others add."""
        return Effect(
            spot=(1 + self.spot) * (1 + other.spot) - 1,
            vol=self.vol + other.vol,
            skew=self.skew + other.skew,
            rate=self.rate + other.rate,
            spread=(1 + self.spread) * (1 + other.spread) - 1,
            min_spread=max(self.min_spread, other.min_spread),
            margin=(1 + self.margin) * (1 + other.margin) - 1,
            halted=self.halted or other.halted,
            overnight=self.overnight or other.overnight,
        )


@dataclass(kw_only=True)
class ShockedFeed(Feed):
    base: Feed
    effects: Mapping[int, Effect]
    """By day, for every day from the first shock to the market's end."""

    @classmethod
    def of(cls, base: Feed, effects: Mapping[int, Effect]) -> "ShockedFeed":
        feed = cls(
            **{f.name: getattr(base, f.name) for f in fields(Feed)}, base=base, effects=effects
        )
        feed.bars, feed.settlements = _moved(base.bars, effects), _moved(base.settlements, effects)
        feed._move_opens()
        if any(effect.rate for effect in effects.values()):
            starts = np.array([min(effects) - 1, *effects]) * DAY
            feed.rate = base.rate.plus(
                Curve(starts, np.array([0, *(e.rate for e in effects.values())]))
            )
        return feed

    def _move_opens(self) -> None:
        """Take the market's own move from open to close out of an episode's sessions."""
        bars, official = self.bars, self.settlements
        if bars is None or "open" not in bars:
            return
        days = [day for day, effect in self.effects.items() if effect.overnight]
        opens = bars["open"].mask(bars.index.isin(days), bars["close"])
        if official is not None:
            roots = official.get("root", [self.product.root] * len(official))
            dates = map(date_of, official.index)
            morning = [*map(self.product.settles_at_open, roots, dates)]
            factors = (opens / bars["open"]).reindex(official.index).fillna(1)
            official["close"] *= np.where(morning, factors, 1)
        bars["open"] = opens

    def chains(self, notes: Notes) -> Iterator[Chain]:
        for chain in self.base.chains(Notes()):  # its own faults belong to the unshocked run
            chain._moment = replace(chain._moment, warn=notes.warn)
            before = chain._moment
            notes.now, effect = before.instant, self.effects.get(before.day, Effect())
            if effect == Effect():
                yield chain
                continue
            moment = self._with(effect, replace(before, spot=before.spot * (1 + effect.spot)))
            listed: dict[Series, Callable[[Moment], Expiry]] = {
                series: partial(self._listed, chain, series, effect) for series in chain._listed
            }
            yield Chain(moment, listed, chain._bespoke and partial(self._bespoke, chain, effect))

    def moment(self, instant: int, spot: float, *, live: bool = True) -> Moment:
        effect = self.effects.get(instant // DAY, Effect())
        return self._with(effect, self.base.moment(instant, spot, live=live))

    def _listed(self, chain: Chain, series: Series, effect: Effect, moment: Moment) -> Expiry:
        return reprice(chain._build(series), effect, moment, modelled=bool(self.model))

    def _bespoke(
        self, chain: Chain, effect: Effect, moment: Moment, contract: Contract
    ) -> Expiry | None:
        expiry = chain._expiry_of(contract)
        return None if expiry is None else reprice(expiry, effect, moment, modelled=True)

    def _with(self, effect: Effect, moment: Moment) -> Moment:
        return replace(
            moment,
            rate=moment.rate + effect.rate,
            halted=effect.halted,
            margin_factor=1 + effect.margin,
            more_vol=effect.vol,
            more_skew=effect.skew,
        )


def _moved(prices: pd.DataFrame | None, effects: Mapping[int, Effect]) -> pd.DataFrame | None:
    if prices is None:
        return None
    factors = np.array([1 + effects.get(day, Effect()).spot for day in prices.index])
    return prices.assign(
        **{name: prices[name] * factors for name in prices.columns if name != "root"}
    )


def reprice(expiry: Expiry, effect: Effect, moment: Moment, *, modelled: bool) -> Expiry:
    """Move each quote by the change in the model's price, at its own volatility plus the shock.

    So a quote keeps its spread and whatever the model misses. An option whose time value is lost
    in its spread has no volatility of its own to speak of, and takes the smile's.
    """
    base, half = expiry.greeks, (expiry.ask - expiry.bid) / 2
    time_value = base.price - base.shifted(vol=0.0).price
    vol = np.nan_to_num(np.where(time_value < 2 * half, expiry.vol_at(expiry.strike), base.vol))
    strike, years = expiry.strike, expiry.years
    forward = expiry.forward * (moment.forward(years) / expiry._moment.forward(years))
    added = moment.vol_added(strike, forward, years)
    before = base.shifted(vol=vol)
    after = moment.valuation(base.sign, strike, years, shocked_vol(vol, added), forward)

    change, half = after.price - before.price, np.nan_to_num(half)
    wider = np.maximum(half * (1 + effect.spread), effect.min_spread * after.price / 2) - half
    bid, ask = expiry.bid + change - wider, expiry.ask + change + wider
    # A quote with no spread keeps none, and one with no bid gains none from a hair's change.
    tick, is_price = moment.product.smallest_tick, bid == ask
    ask = np.maximum(
        ask, np.minimum(expiry.ask, np.where(is_price, _LEAST_PRICE, tick or _LEAST_PRICE))
    )
    bid = np.where(
        is_price,
        ask,
        np.where(bid < np.minimum(tick, np.where(expiry.bid > 0, expiry.bid, tick)), 0, bid),
    )
    rows = {name: column for name, column in expiry._rows.items() if name != "iv"}
    if "delta" in rows:
        rows["delta"] = rows["delta"] + after.delta - before.delta
    shocked = Expiry(
        moment, expiry.root, expiry.date, expiry._calls, rows | {"bid": bid, "ask": ask}
    )
    vars(shocked)["forward"] = forward
    if modelled:  # its volatilities are known, and mids rounded to ticks would blur them
        vars(shocked).update(iv=after.vol, greeks=after)
    return shocked
