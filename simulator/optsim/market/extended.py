"""A feed that carries another on after its last day, as if the market stood still."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from optsim.data.rows import Rows
from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes
from optsim.instruments.time import date_of, stamp
from optsim.market.feed import Feed
from optsim.market.moment import Moment
from optsim.market.reel import Reel
from optsim.market.repricing import moved_sides, repricing_vols
from optsim.market.sheet import Series, Sheet
from optsim.pricing.arrays import Floats

_LONGEST_CLOSURE = 60  # days


class _Kept(NamedTuple):
    """An expiry at the last snapshot, with the volatilities that it keeps and what they give."""

    sheet: Sheet
    vols: Floats
    price: Floats
    delta: Floats


class Ending:
    """Where a feed leaves off: its last tick, and the last that has quotes."""

    def __init__(self, feed: Feed) -> None:
        quoted = None
        for reel in feed.reels(Notes()):  # its faults are told when it is replayed
            if reel.has_quotes.any():
                quoted = reel
        self.moment = reel.moments.at(-1)
        self.implied_yield = partial(reel.implied_yield, tick=reel.length - 1)
        self._reel = quoted or reel
        self._tick = int(max(np.flatnonzero(self._reel.has_quotes), default=0))
        self.snapshot = self._reel.moments.at(self._tick)
        self.listed = list(self._reel.listed(self._tick))
        self._kept: dict[Series, _Kept] = {}

    def kept(self, series: Series) -> _Kept:
        if series not in self._kept:
            sheet = self._reel.sheet(series, slice(self._tick, self._tick + 1))
            quoted = ~np.isnan(np.fmax(sheet.quotes["bid"], sheet.quotes["ask"])[0])
            sheet = sheet.part(slice(None), quoted)
            options = sheet.valuation(vols := repricing_vols(sheet))
            self._kept[series] = _Kept(sheet, vols, options.price, options.delta)
        return self._kept[series]


@dataclass(kw_only=True)
class ExtendedFeed(Feed):
    """Another feed's ticks, and then one at each of some more closes, with modelled quotes."""

    base: Feed
    ending: Ending
    closes: pd.Series
    """The standing spot on each added session, by day number."""

    @classmethod
    def of(cls, base: Feed, sessions: int) -> "ExtendedFeed":
        """`base` must have its dividends and splits already. It is read once, to find its end."""
        ending, after = Ending(base), base.last_day
        spot, since = ending.moment.spot, ending.moment.day
        if sessions and not spot > 0:
            raise InputError(
                "the market cannot be extended, since nothing gives the underlying's price; add "
                "market.spot or an 'underlying' column"
            )
        days = base.product.calendar.sessions(after + 1, after + 2 * sessions + _LONGEST_CLOSURE)
        days = days[:sessions]
        spots = [base.actions.restated(spot, since, day) for day in days.tolist()]
        feed = cls(
            **{f.name: getattr(base, f.name) for f in fields(Feed)},
            base=base,
            ending=ending,
            closes=pd.Series(spots, days, dtype=float),
        )
        if sessions:
            feed.last_day, feed.bars, feed.settlements = days.item(-1), feed._bars(), feed._fixed()
        return feed

    def reels(self, notes: Notes) -> Iterator[Reel]:
        yield from self.base.reels(notes)
        if self.closes.empty:
            return
        notes.warn(self._notice())
        days, most = self.closes.index.to_numpy(), self.most_ticks
        moments = self.moments(self.product.calendar.closes(days), self.closes.to_numpy())
        splits = days.searchsorted([*self.actions.splits]).tolist()
        for first, last in pairwise(sorted({*range(0, len(days), most), *splits, len(days)})):
            yield ExtendedReel(moments.pick(slice(first, last)), self.ending)

    def _bars(self) -> pd.DataFrame:
        """Any real prices after the base's last day give way to the standing spot."""
        if (real := self.base.bars) is None:
            return self.closes.to_frame("close")
        added = pd.DataFrame(dict.fromkeys(real.columns, self.closes))
        return pd.concat([real[real.index <= self.base.last_day], added])

    def _fixed(self) -> pd.DataFrame:
        """The standing spot is every root's settlement price, at whatever hour that is fixed."""
        roots = sorted({"", *self.product.roots, *(root for root, _ in self.ending.listed)})
        tables = [self.closes.to_frame("close").assign(root=root) for root in roots]
        if (real := self.base.settlements) is not None:
            tables.append(real.assign(root=real.get("root", ""))[real.index <= self.base.last_day])
        return pd.concat(tables).sort_index(kind="stable")

    def _notice(self) -> str:
        since, last = date_of(self.closes.index[0]), self.ending.moment
        standing = "the spot stands still"
        if self.actions.fall_between(last.day, self.last_day):
            standing += ", but for dividends and splits"
        if not self.ending.listed:
            return f"From {since} the market is modelled, not real: {standing}, with no quotes"
        return (
            f"From {since} the quotes are modelled, not real: {standing}, and each option keeps "
            f"its implied volatility and its spread of {stamp(self.ending.snapshot.instant)}"
        )


class ExtendedReel(Reel):
    """Ages the options of the last snapshot. No split falls between its ticks."""

    def __init__(self, moments: Moment, ending: Ending) -> None:
        super().__init__(moments, ending.implied_yield)
        self._ending = ending
        self._is_listed = {series: ~moments.is_over(*series) for series in ending.listed}
        for listed in self._is_listed.values():
            self.has_quotes |= listed
        self._sheets: dict[Series, Sheet] = {}

    def listed(self, tick: int) -> Iterable[Series]:
        return [series for series, listed in self._is_listed.items() if listed[tick]]

    def sheet(self, series: Series, ticks: slice, strike: float | None = None) -> Sheet:
        if series not in self._is_listed or not self._is_listed[series][0]:
            return super().sheet(series, ticks)
        if series not in self._sheets:
            self._sheets[series] = self._aged(series)
        return self._sheets[series].part(ticks)

    def _aged(self, series: Series) -> Sheet:
        """What a volatility does not explain of a mid fades evenly, and is gone at the expiry."""
        (old, vols, price, delta), moments = self._ending.kept(series), self.moments
        since, today = self._ending.snapshot.day, moments.day.item(0)
        splits = [ratio for day, ratio in moments.actions.splits.items() if since < day <= today]
        strike, ratio = reduce(_after_split, splits, old.strike), math.prod(splits)
        forward = moments.forward(moments.years_to(*series), self._ending.implied_yield(series))
        sheet = Sheet(series, moments, forward, strike, old.calls, {})
        listed = np.where(self._is_listed[series], 1.0, np.nan)[:, np.newaxis]
        options = sheet.valuation(vols * listed)

        faded = np.nan_to_num(old.mid - price) * (1 - sheet.years / old.years)[:, np.newaxis]
        change = options.price * listed - (price + faded) / ratio
        sides: Rows = {side: old.quotes[side] / ratio for side in ("bid", "ask")}
        sheet.quotes = {name: values * listed for name, values in old.quotes.items()}
        sheet.quotes |= moved_sides(sides, change, moments.product.smallest_tick)
        if "delta" in sheet.quotes:
            sheet.quotes["delta"] += options.delta - delta
        if vols.any():  # a mid no longer gives the volatility once its bid has reached zero
            sheet.known_vols = vols * listed
        return sheet


def _after_split(strike: Floats, ratio: float) -> Floats:
    """Rounded to a cent, half upward, as those of the contracts in an account are."""
    return np.maximum(np.floor(strike / ratio * 100 + 0.5 + 1e-9), 1) / 100
