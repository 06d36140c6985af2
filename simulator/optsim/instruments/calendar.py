"""Which days are sessions, and when each opens and closes."""

from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from optsim.instruments.time import DAY, HOUR, MINUTE, date_of

Days = NDArray[np.int64]
Hours = tuple[int, int]
"""The open and the close, in nanoseconds from midnight."""

_USUAL_HOURS = (9 * HOUR + 30 * MINUTE, 16 * HOUR)
_DAYS_LISTED = 64


class Calendar:
    """No exchange: any day can be a session, and weekdays are by default."""

    code: str | None = None
    """The exchange's name in `exchange_calendars`."""

    def __init__(
        self, zone: str = "UTC", hours: Hours | None = None, extra: Collection[int] = ()
    ) -> None:
        """`extra` are days that are sessions, whatever the rules say."""
        self.zone, self.hours, self.extra = ZoneInfo(zone), hours, tuple(sorted(set(extra)))

    @property
    def ever_shuts(self) -> bool:
        """With no exchange and no hours, the close only dates daily prices and settlements."""
        return bool(self.code or self.hours)

    def sessions(self, first: int, last: int) -> Days:
        """The sessions from one day to another, both included."""
        days = np.arange(first, last + 1)
        return days[np.is_busday(days.astype("datetime64[D]")) | np.isin(days, self.extra)]

    def on_or_before(self, days: Days) -> Days:
        """Each day if it is a session, or else the session before it."""
        return days

    def opens(self, days: Days) -> Days:
        """The instant at which the session on or before each day opens."""
        return days * DAY + (self.hours or _USUAL_HOURS)[0]

    def closes(self, days: Days) -> Days:
        """The instant at which the session on or before each day closes."""
        return days * DAY + (self.hours or _USUAL_HOURS)[1]

    def session(self, day: int) -> int:
        return day

    def open(self, day: int) -> int:
        return day * DAY + (self.hours or _USUAL_HOURS)[0]

    def close(self, day: int) -> int:
        return day * DAY + (self.hours or _USUAL_HOURS)[1]


class ExchangeCalendar(Calendar):
    """An exchange's holidays and early closes, from the `exchange_calendars` package."""

    code: str

    def __init__(
        self, code: str, zone: str, hours: Hours | None = None, extra: Collection[int] = ()
    ) -> None:
        """`hours` take the place of the exchange's own, but an early close stays early."""
        super().__init__(zone, hours, extra)
        self.code = code
        self._decades: range | None = None
        self._by_day: dict[int, tuple[int, int, int]] = {}

    def sessions(self, first: int, last: int) -> Days:
        days = self._schedule(np.array([first, last])).days
        return days[days.searchsorted(first) : days.searchsorted(last, "right")]

    def on_or_before(self, days: Days) -> Days:
        schedule = self._schedule(days)
        return schedule.days[schedule.rows(days)]

    def opens(self, days: Days) -> Days:
        schedule = self._schedule(days)
        return schedule.opens[schedule.rows(days)]

    def closes(self, days: Days) -> Days:
        schedule = self._schedule(days)
        return schedule.closes[schedule.rows(days)]

    def session(self, day: int) -> int:
        return self._on(day)[0]

    def open(self, day: int) -> int:
        return self._on(day)[1]

    def close(self, day: int) -> int:
        return self._on(day)[2]

    def _on(self, day: int) -> tuple[int, int, int]:
        """The session on or before a day, its open and its close. Later days are kept too."""
        if day not in self._by_day:
            days = np.arange(day, day + _DAYS_LISTED)
            found = (
                look_up(days).tolist() for look_up in (self.on_or_before, self.opens, self.closes)
            )
            self._by_day.update(zip(days.tolist(), zip(*found, strict=True), strict=True))
        return self._by_day[day]

    def _schedule(self, days: Days) -> "_Schedule":
        """Building a schedule is slow, so it covers whole decades and only ever grows."""
        first, last = (int(days.min()), int(days.max())) if days.size else (0, 0)
        low, high = (date_of(first).year - 1) // 10, (date_of(last).year + 3) // 10 + 1
        if self._decades is not None:
            low, high = min(low, self._decades.start), max(high, self._decades.stop)
        self._decades = range(low, high)
        return _amended(self.code, 10 * low, 10 * high, self.hours, self.extra)


def exchange_codes() -> list[str]:
    import exchange_calendars

    return exchange_calendars.get_calendar_names()


def exchange_zone(code: str) -> str:
    import exchange_calendars

    return str(exchange_calendars.get_calendar(code).tz)


class _Schedule(NamedTuple):
    """An exchange's sessions, with the instants at which each opens and closes."""

    days: Days
    opens: Days
    closes: Days
    early: NDArray[np.bool_]

    def rows(self, days: Days) -> Days:
        return self.days.searchsorted(days, side="right") - 1

    def plus(self, days: Days) -> "_Schedule":
        """More sessions, each with the hours of the last whole one before it."""
        days = np.setdiff1d(days, self.days)
        whole = _Schedule._make(column[~self.early] for column in self)
        like = np.maximum(whole.rows(days), 0)
        later = (days - whole.days[like]) * DAY
        added = (days, whole.opens[like] + later, whole.closes[like] + later, whole.early[like])
        order = np.argsort(np.append(self.days, days))
        return _Schedule(*(np.append(*pair)[order] for pair in zip(self, added, strict=True)))


@cache
def _amended(
    code: str, first_year: int, last_year: int, hours: Hours | None, extra: tuple[int, ...]
) -> _Schedule:
    days, opens, closes, early = _published(code, first_year, last_year).plus(np.array(extra, int))
    if hours:
        opens, usual = days * DAY + hours[0], days * DAY + hours[1]
        closes = np.where(early, np.minimum(closes, usual), usual)
    return _Schedule(days, opens, closes, early)


@cache
def _published(code: str, first_year: int, last_year: int) -> _Schedule:
    """Some exchanges' holidays are known for certain years only. Beyond them weekdays are open."""
    import exchange_calendars

    first, last = np.datetime64(f"{first_year}-01-01"), np.datetime64(f"{last_year}-01-31")
    try:
        return _schedule_of(exchange_calendars.get_calendar(code, str(first), str(last)))
    except ValueError:
        kind = type(exchange_calendars.get_calendar(code))
    known = _schedule_of(kind(kind.bound_min() or "1990-01-01", kind.bound_max() or "2050-01-01"))
    days = Calendar().sessions(int(first.astype(int)), int(last.astype(int)))
    return known.plus(days[(days < known.days[0]) | (days > known.days[-1])])


def _schedule_of(exchange: Any) -> _Schedule:
    opens, closes = (
        times.dt.tz_convert(exchange.tz).dt.tz_localize(None).to_numpy("M8[ns]").astype(np.int64)
        for times in (exchange.opens, exchange.closes)
    )
    days = exchange.sessions.to_numpy("M8[D]").astype(np.int64)
    closes = np.minimum(closes, (days + 1) * DAY - MINUTE)  # some close at midnight
    return _Schedule(days, opens, closes, exchange.sessions.isin(exchange.early_closes))
