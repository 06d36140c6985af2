"""A feed of real quotes, with the sessions for which there is only a spot."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from optsim.data.rows import Rows, concatenate, runs, same_contract, take, unpack, unquoted
from optsim.data.store import QuoteStore
from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes
from optsim.instruments.time import DAY, date_of, stamp
from optsim.market.chain import Chain, Series
from optsim.market.contradictions import are_in_coins
from optsim.market.expiry import Expiry
from optsim.market.feed import Feed
from optsim.market.fixings import warn_of_jump
from optsim.market.moment import Moment

_SPOT_DISAGREEMENT = 0.1
_STRIKE_SCALE = 20


@dataclass(kw_only=True)
class RecordedFeed(Feed):
    store: QuoteStore
    names: Collection[str] = ()
    """What the files call the underlying."""
    quote_life: int = 0
    """For how long, within its session, a quote stands if it is not replaced."""

    def chains(self, notes: Notes) -> Iterator[Chain]:
        bars = pd.DataFrame({"close": []}) if self.bars is None else self.bars.loc[: self.last_day]
        closes = dict(zip(bars.index.tolist(), bars["close"].tolist(), strict=True))
        filed_days, last_spot, priced_on = list(closes), math.nan, -math.inf
        checked, spot_day = False, self.first_day
        quoted = set(self.store.days())
        spot_only = np.array(
            [d for d in closes if d >= self.first_day and d not in quoted], np.int64
        )
        ticks: Iterator[tuple[int, Rows | None]] = heapq.merge(
            ((instant, None) for instant in self.product.calendar.closes(spot_only).tolist()),
            self._standing(self.store.snapshots(notes)),
            key=lambda tick: tick[0],
        )
        calendar, late = self.product.calendar, self.product.time_after_close(self.store.roots)
        in_session, yields = -1, dict[Series, Callable[[], float]]()
        for instant, rows in ticks:
            notes.now = instant
            earlier = bisect_left(filed_days, instant // DAY)
            if earlier and filed_days[earlier - 1] >= priced_on:
                last_spot = closes[spot_day := filed_days[earlier - 1]]
            last_spot = self.actions.restated(last_spot, spot_day, spot_day := instant // DAY)
            day = instant // DAY
            closing = calendar.close(day)
            blank = replace(
                self.moment(instant, math.nan),
                after_hours=calendar.ever_shuts and in_session == day and instant > closing + late,
                ends_day=instant == closing and in_session != day,
                implied_yields=yields,
                warn=notes.warn,
            )
            if (
                in_session != day
                and calendar.opens(np.array([day]))[0] <= instant <= closing + late
            ):
                in_session = day
            listed = {} if rows is None else self._listed(rows, blank)
            spot = math.nan if rows is None else _underlying(rows, instant)
            close = closes.get(instant // DAY)
            if close is not None and instant >= self.product.calendar.close(instant // DAY):
                _compare(spot, close, instant, notes)
                spot = close if math.isnan(spot) else spot
            moment = replace(blank, spot=spot)
            if math.isnan(spot):
                moment = _without_spot(Chain(moment, listed), last_spot, notes)
            if rows is not None and not checked and moment.spot > 0:
                _check_scale(rows, moment)
                if are_in_coins(rows, moment.spot, self.names):
                    notes.warn(
                        "The premiums look like coins, as on Deribit, which is not modelled: they "
                        "are read as money, so multiply each by the underlying's price first"
                    )
                checked = True
            warn_of_jump(last_spot, moment.spot, "The underlying", notes)
            last_spot, priced_on = moment.spot, moment.day if moment.spot_is_live else priced_on
            chain = Chain(moment, listed)
            yields = {
                series: last for series, last in yields.items() if not moment.is_over(*series)
            }
            for series, build in listed.items():
                expiry = build(replace(moment, implied_yields={}))
                if expiry.years > 0 and (expiry._pairs[1] + expiry._pairs[2] > 0).any():
                    yields[series] = expiry._implied_yield
            yield chain

    def _standing(self, snapshots: Iterator[Rows]) -> Iterator[tuple[int, Rows]]:
        """Each timestamp's rows, with the session's earlier quotes that are still alive."""
        standing: Rows | None = None
        for rows in snapshots:
            instant = int(rows["time"][0])
            if self.quote_life and standing is not None:
                oldest = max(instant - self.quote_life, instant - instant % DAY)
                rows = concatenate([rows, take(standing, standing["time"] >= oldest)])
                rows = take(rows, np.lexsort((rows["strike"], rows["series"])))
                rows = take(rows, np.append(True, ~same_contract(rows)))
            standing = rows
            yield instant, rows

    def _listed(self, rows: Rows, moment: Moment) -> dict[Series, Callable[[Moment], Expiry]]:
        dead = unquoted(rows)
        expiries = rows["series"] >> 1
        stretches = runs(expiries)
        all_dead = np.logical_and.reduceat(dead, [run.start for run in stretches]).tolist()
        listed: dict[Series, Callable[[Moment], Expiry]] = {}
        for run, empty in zip(stretches, all_dead, strict=True):
            day, root, _ = unpack(int(rows["series"][run.start]))
            series = (self.store.roots[root], date_of(day))
            if not empty and not moment.is_over(*series):
                listed[series] = partial(_expiry, series, rows, run)
        return listed


def _expiry(series: Series, rows: Rows, run: slice, moment: Moment) -> Expiry:
    rows = take(rows, run)
    rows = take(rows, ~unquoted(rows))
    calls = len(rows["series"]) - int(np.count_nonzero(rows["series"] & 1))
    return Expiry(moment, *series, calls, rows)


def _underlying(rows: Rows, instant: int) -> float:
    """The price beside this timestamp's quotes; the median, if they disagree a little."""
    if "underlying" not in rows:
        return math.nan
    prices = rows["underlying"]
    prices = prices[(rows["time"] == instant) & (prices > 0)]
    if not prices.size:
        return math.nan
    low, high = float(prices.min()), float(prices.max())
    if high > low * (1 + _SPOT_DISAGREEMENT):
        raise InputError(
            f"the quotes at {stamp(instant)} give underlying prices from {low:g} to {high:g}; "
            "keep one underlying to a market, or correct the 'underlying' column"
        )
    return low if low == high else float(np.median(prices))


def _compare(spot: float, close: float, instant: int, notes: Notes) -> None:
    if abs(spot / close - 1) > _SPOT_DISAGREEMENT:
        notes.warn(
            f"At {stamp(instant)} the quotes put the underlying at {spot:g} but market.spot at "
            f"{close:g}; check that they are the same instrument, with the same adjustments",
            "spot disagrees",
        )


def _without_spot(chain: Chain, last_spot: float, notes: Notes) -> Moment:
    moment = chain._moment
    for expiry in chain:
        if expiry._parity_forward > 0:
            notes.warn("Where the data has no underlying price, put-call parity gives it")
            spot = moment.spot_of(expiry._parity_forward, expiry.years)
            return replace(moment, spot=spot, spot_is_implied=True)
    known = (
        "the last one known stands in and cannot be traded"
        if last_spot > 0
        else "greeks are unknown"
    )
    notes.warn(
        f"There is no underlying price at {stamp(moment.instant)}, so {known}; add an "
        "'underlying' column, or for quotes at the close, market.spot",
        "no spot",
    )
    return replace(moment, spot=last_spot, spot_is_live=False)


def _check_scale(rows: Rows, moment: Moment) -> None:
    low, high = rows["strike"].min(), rows["strike"].max()
    if low > moment.spot * _STRIKE_SCALE or high < moment.spot / _STRIKE_SCALE:
        raise InputError(
            f"the strikes at {stamp(moment.instant)} run from {low:g} to {high:g} but the "
            f"underlying is at {moment.spot:g}; put them in the same unit, or set "
            "market.strike_scale to what the strikes were multiplied by"
        )
