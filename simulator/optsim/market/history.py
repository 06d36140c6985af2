"""The underlying's past as of the simulated time, and the settlement prices found in it."""

import math
from bisect import bisect_left
from collections import defaultdict
from datetime import date

import numpy as np
import pandas as pd

from optsim.errors import InputError
from optsim.instruments.time import DAY, day_of, stamp
from optsim.market.feed import Feed
from optsim.market.moment import Moment
from optsim.notes import Notes
from optsim.pricing.estimators import WINDOW, Estimator, estimated_vol

_COLUMNS = ["open", "high", "low", "close"]
_JUMP = 0.35  # in logarithms; the crash of 19 October 1987 was 0.23


def warn_of_jump(before: float, after: float, what: str, notes: Notes) -> None:
    if abs(math.log(after / before)) > _JUMP:
        notes.warn(
            f"{what} at {stamp(notes.now or 0)} is {after:,.6g}, after a spot of {before:,.6g}; "
            "check that all inputs are on one instrument and one scale, and that "
            "any split is in market.splits",
            what,
        )


class History:
    """Nothing here reaches past the last moment given to `advance`."""

    def __init__(self, feed: Feed, notes: Notes) -> None:
        self._feed, self._notes = feed, notes
        bars = pd.DataFrame() if feed.bars is None else feed.bars
        self._filed: dict[int, list[float]] = dict(
            zip(
                bars.index.tolist(), bars.reindex(columns=_COLUMNS).to_numpy().tolist(), strict=True
            )
        )
        self._days = [day for day in self._filed if day < feed.first_day]
        self._bars = [self._filed[day] for day in self._days]
        self._first_seen: dict[int, float] = {}
        self._nearest_close: dict[int, tuple[int, float]] = {}
        self._official: dict[int, dict[str, float]] = defaultdict(dict)
        if feed.settlements is not None:
            roots = feed.settlements.get("root", [""] * len(feed.settlements))
            prices = feed.settlements["close"]
            for day, root, price in zip(prices.index, roots, prices, strict=True):
                self._official[day][root] = price

    def advance(self, moment: Moment, *, quoted: bool = True) -> None:
        """Today's bar holds the present spot alone; the file's bar replaces it once it is past."""
        self._now, day = moment.instant, moment.day
        self._vols: dict[Estimator, float] = {}
        if self._days and self._days[-1] < day:
            self._bars[-1] = self._filed.get(self._days[-1], self._bars[-1])
        if not moment.spot_is_live:
            return
        if not self._days or self._days[-1] < day:
            self._days.append(day)
            self._bars.append([])
            self._first_seen[day] = moment.spot
        self._bars[-1] = [math.nan, math.nan, math.nan, moment.spot]
        if not quoted:
            return
        seen = (abs(self._now - self._feed.product.calendar.close(day)), moment.spot)
        self._nearest_close[day] = min(seen, self._nearest_close.get(day, seen))

    def bars(self, sessions: int | None = None, *, adjusted: bool = True) -> np.ndarray:
        """The last sessions' open, high, low and close, one row each, today's last.

        All are for one of today's shares, so that a split is not a return. If `adjusted`, nor is
        the fall for a cash dividend.
        """
        bars = np.array(self._bars[-sessions:] if sessions else self._bars).reshape(-1, 4)
        if not ((actions := self._feed.actions) and len(bars)):
            return bars
        days = np.array(self._days[len(self._days) - len(bars) :])
        if adjusted:
            bars = actions.without_either(pd.DataFrame(bars, days, _COLUMNS), days[-1]).to_numpy()
            days = days[-1:]
        return bars / actions.ratio(days[:, None], self._now // DAY)

    def vol(self, estimator: Estimator) -> float:
        """The estimate as of now; NaN if the history is too short."""
        if estimator not in self._vols:
            opens, highs, lows, closes = self.bars(None if estimator == "garch" else WINDOW + 1).T
            vols = estimated_vol(estimator, closes, opens, highs, lows)
            self._vols[estimator] = float(vols[-1]) if len(vols) else math.nan
        return self._vols[estimator]

    def closes(self, sessions: int | None = None, *, adjusted: bool = True) -> pd.Series:
        closes = self.bars(sessions, adjusted=adjusted)[:, 3]
        days = np.array(self._days[len(self._days) - len(closes) :], dtype="M8[D]")
        return pd.Series(closes, index=pd.DatetimeIndex(days, name="date"), name="close")

    def filed_close(self, day: int) -> float:
        return self._filed.get(day, [math.nan])[-1]

    def settlement(self, root: str, expiry: date) -> float:
        price = self._settlement(root, expiry)
        day_before = bisect_left(self._days, day_of(expiry)) - 1
        if day_before >= 0:
            before = self._restated(day_before, day_of(expiry))
            warn_of_jump(before, price, "A settlement price", self._notes)
        return price

    def _settlement(self, root: str, expiry: date) -> float:
        """The official price; else the spot file's; else the quotes'; else the last one known."""
        product, day = self._feed.product, day_of(expiry)
        at_open, series = product.settles_at_open(root), f"{root} {expiry}".lstrip()
        official = self._official.get(day, {})
        if root in official:
            return official[root]
        if "" in official:
            if product.evening_roots and not at_open and product.is_monthly(expiry):
                self._notes.warn(
                    f"{series} settles on the close, but market.settlements names no root for that "
                    "day and may hold the morning price; add a 'root' column"
                )
            return official[""]

        opening, _, _, close = self._filed.get(day, [math.nan] * 4)
        if at_open and opening > 0:
            return self._estimate(series, opening, "the spot file's open")
        if close > 0 and self._now >= product.calendar.close(day):
            return self._estimate(series, close, "that day's close") if at_open else close
        if day in self._nearest_close:
            if at_open:
                return self._estimate(series, self._first_seen[day], "that day's first underlying")
            distance, spot = self._nearest_close[day]
            source = "the underlying quoted nearest the close"
            return self._estimate(series, spot, source) if distance else spot
        for row in reversed(range(len(self._days))):
            if self._days[row] * DAY < product.settles(root, expiry):
                return self._estimate(series, self._restated(row, day), "the last known spot")
        raise InputError(
            f"nothing gives a price at which to settle {series}; add market.settlements, "
            "market.spot or an 'underlying' column"
        )

    def _restated(self, row: int, day: int) -> float:
        return self._feed.actions.restated(self._bars[row][3], self._days[row], day)

    def _estimate(self, series: str, price: float, source: str) -> float:
        self._notes.warn(
            f"{series} was settled at {price:,.2f}, {source}, which is an estimate; give the "
            "official price in market.settlements",
            source,
        )
        return price
