"""A feed that replays another under shocks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from optsim.foundation.notes import Notes
from optsim.instruments.time import DAY, date_of
from optsim.market.curve import Curve
from optsim.market.feed import Feed
from optsim.market.moment import Moment, shocked_vol
from optsim.market.reel import Reel
from optsim.market.repricing import moved_sides, repricing_vols
from optsim.market.sheet import Series, Sheet
from optsim.pricing.arrays import Floats, Ints


class Effect(NamedTuple):
    """What the shocks do to one session. Zero is no change."""

    spot: Any = 0.0
    vol: Any = 0.0
    """Added at every expiry alike."""
    skew: float = 0.0
    rate: float = 0.0
    spread: float = 0.0
    min_spread: float = 0.0
    margin: float = 0.0
    halted: bool = False
    overnight: bool = False
    """The session opens at its close, as in an episode."""
    termed: tuple[tuple[float, Any], ...] = ()
    """Pairs of a `term` and a rise in one-month volatility, which other expiries scale by it."""

    def and_vol(self, size: Any, term: float) -> "Effect":
        if term and np.any(size):
            return self._replace(termed=(*self.termed, (term, size)))
        return self._replace(vol=self.vol + size)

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
            termed=self.termed + other.termed,
        )


_NO_EFFECT = Effect()


@dataclass(kw_only=True)
class ShockedFeed(Feed):
    """Another feed's ticks, with the spot, the quotes and the terms of trading changed."""

    base: Feed
    effects: Mapping[int, Effect]
    """By day, for every day from the first shock to the market's end."""
    termed_vols: tuple[tuple[float, Curve], ...] = ()

    @classmethod
    def of(cls, base: Feed, effects: Mapping[int, Effect]) -> "ShockedFeed":
        feed = cls(
            **{f.name: getattr(base, f.name) for f in fields(Feed)}, base=base, effects=effects
        )
        feed.bars, feed.settlements = _moved(base.bars, effects), _moved(base.settlements, effects)
        feed._move_opens()
        if any(effect.rate for effect in effects.values()):
            feed.rate = base.rate.plus(_curve({day: e.rate for day, e in effects.items()}))
        terms = sorted({term for effect in effects.values() for term, _ in effect.termed})
        feed.termed_vols = tuple((term, _termed_vol(effects, term)) for term in terms)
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

    def reels(self, notes: Notes) -> Iterator[Reel]:
        for reel in self.base.reels(Notes()):  # its own faults belong to the unshocked run
            effects = self._on(reel.moments.day)
            yield ShockedReel(reel, effects, self.termed_vols) if effects.any() else reel

    def moments(self, instants: Ints, spots: Floats, *, live: bool = True) -> Moment:
        moments = self.base.moments(instants, spots, live=live)
        return _under(self._on(moments.day), moments)._replace(
            spot=spots, termed_vols=self.termed_vols
        )

    def _on(self, days: Ints) -> Floats:
        """The fields of each day's `Effect`, one day to a row. `termed` is only counted."""
        effects = (self.effects.get(day, _NO_EFFECT) for day in days.tolist())
        return np.array([(*effect[:-1], len(effect.termed)) for effect in effects], dtype=float)


class ShockedReel(Reel):
    """Reprices the sheets of another reel."""

    def __init__(
        self, base: Reel, effects: Floats, termed_vols: tuple[tuple[float, Curve], ...]
    ) -> None:
        super().__init__(_under(effects, base.moments)._replace(termed_vols=termed_vols))
        self._base, self._effects = base, effects
        self.has_quotes, self.quotes_any_strike = base.has_quotes, base.quotes_any_strike
        self._whole: dict[Series, Sheet] = {}

    def listed(self, tick: int) -> Iterable[Series]:
        return self._base.listed(tick)

    def listed_by_day(self) -> Iterable[tuple[int, Sequence[Series]]]:
        return self._base.listed_by_day()

    def implied_yield(self, series: Series, tick: int) -> float:
        return self._base.implied_yield(series, tick)

    def sheet(self, series: Series, ticks: slice, strike: float | None = None) -> Sheet:
        """Real quotes take their volatilities from each other, so all are repriced at once."""
        if series not in self._whole:
            sheet = self._base.sheet(series, ticks, strike)
            if sheet.known_vols is not None or not len(sheet.strike):
                return _reprice(sheet, self._effects[ticks], self.moments.pick(ticks))
            sheet = self._base.sheet(series, slice(None))
            self._whole[series] = _reprice(sheet, self._effects, self.moments)
        return self._whole[series].part(ticks)


def _curve(by_day: Mapping[int, float]) -> Curve:
    return Curve(np.array([min(by_day) - 1, *by_day]) * DAY, np.array([0.0, *by_day.values()]))


def _termed_vol(effects: Mapping[int, Effect], term: float) -> Curve:
    return _curve(
        {day: sum(size for own, size in e.termed if own == term) for day, e in effects.items()}
    )


def _under(effects: Floats, moments: Moment) -> Moment:
    effect = Effect(*effects.T)
    return moments._replace(
        spot=moments.spot * (1 + effect.spot),
        rate=moments.rate + effect.rate,
        halted=np.not_equal(effect.halted, 0),
        margin_factor=1 + effect.margin,
        more_vol=effect.vol,
        more_skew=effect.skew,
    )


def _moved(prices: pd.DataFrame | None, effects: Mapping[int, Effect]) -> pd.DataFrame | None:
    if prices is None:
        return None
    factors = np.array([1 + effects.get(day, _NO_EFFECT).spot for day in prices.index])
    return prices.assign(
        **{name: prices[name] * factors for name in prices.columns if name != "root"}
    )


def _reprice(sheet: Sheet, effects: Floats, moments: Moment) -> Sheet:
    """Move each quote by the change in the model's price, at its own volatility plus the shock.

    So a quote keeps its spread and whatever the model misses.
    """
    years, touched = sheet.years, np.asarray(effects.any(axis=1))
    moved = moments.forward(years) / sheet.moments.forward(years)
    forward = np.where(touched, sheet.forward * moved, sheet.forward)
    shocked = replace(sheet, moments=moments, forward=forward)
    if not len(sheet.strike):
        return shocked
    effect, touched = Effect(*effects.T[..., np.newaxis]), touched[:, np.newaxis]
    vol, half = repricing_vols(sheet), (sheet.quotes["ask"] - sheet.quotes["bid"]) / 2
    rows = (slice(None), np.newaxis)
    new_vol = shocked_vol(
        vol, moments.pick(rows).vol_added(sheet.strike, forward[rows], years[rows])
    )
    before, after = sheet.valuation(vol), shocked.valuation(new_vol)

    change, half = after.price - before.price, np.nan_to_num(half)
    wider = np.maximum(half * (1 + effect.spread), effect.min_spread * after.price / 2) - half
    changed = moved_sides(sheet.quotes, change, moments.product.smallest_tick, wider)
    if "delta" in sheet.quotes:
        changed["delta"] = sheet.quotes["delta"] + after.delta - before.delta
    if "iv" in sheet.quotes:
        changed["iv"] = np.full(change.shape, np.nan)
    shocked.quotes = sheet.quotes | {
        name: np.where(touched, values, sheet.quotes[name]) for name, values in changed.items()
    }
    if sheet.known_vols is not None:  # mids rounded to ticks would blur them
        shocked.known_vols = new_vol
    return shocked
