"""Which days are sessions, and when each opens and closes."""

from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from optsim.instruments.time import DAY, HOUR, MINUTE, date_of

Days = NDArray[np.int64]


class Calendar:
    """No exchange: any day can be a session, from 09:30 to 16:00, and weekdays are by default."""

    def __init__(self, zone: str = "UTC") -> None:
        self.zone = ZoneInfo(zone)
        self._closes: dict[int, int] = {}

    def sessions(self, first: int, last: int) -> Days:
        """The sessions from one day to another, both included."""
        days = np.arange(first, last + 1)
        return days[np.is_busday(days.astype("datetime64[D]"))]

    def on_or_before(self, days: Days) -> Days:
        """Each day if it is a session, or else the session before it."""
        return days

    def opens(self, days: Days) -> Days:
        """The instant at which the session on or before each day opens."""
        return days * DAY + 9 * HOUR + 30 * MINUTE

    def closes(self, days: Days) -> Days:
        """The instant at which the session on or before each day closes."""
        return days * DAY + 16 * HOUR

    def session(self, day: int) -> int:
        return int(self.on_or_before(np.array([day]))[0])

    def close(self, day: int) -> int:
        if day not in self._closes:
            self._closes[day] = int(self.closes(np.array([day]))[0])
        return self._closes[day]


class ExchangeCalendar(Calendar):
    """An exchange's holidays and early closes, from the `exchange_calendars` package."""

    def __init__(self, code: str, zone: str) -> None:
        super().__init__(zone)
        self._code = code
        self._decades: range | None = None

    def sessions(self, first: int, last: int) -> Days:
        days = self._schedule(np.array([first, last])).days
        return days[(days >= first) & (days <= last)]

    def on_or_before(self, days: Days) -> Days:
        schedule = self._schedule(days)
        return schedule.days[schedule.rows(days)]

    def opens(self, days: Days) -> Days:
        schedule = self._schedule(days)
        return schedule.opens[schedule.rows(days)]

    def closes(self, days: Days) -> Days:
        schedule = self._schedule(days)
        return schedule.closes[schedule.rows(days)]

    def _schedule(self, days: Days) -> "_Schedule":
        """Building a schedule is slow, so it covers whole decades and only ever grows."""
        first, last = (int(days.min()), int(days.max())) if days.size else (0, 0)
        low, high = (date_of(first).year - 1) // 10, (date_of(last).year + 3) // 10 + 1
        if self._decades is not None:
            low, high = min(low, self._decades.start), max(high, self._decades.stop)
        self._decades = range(low, high)
        return _build(self._code, 10 * low, 10 * high)


class _Schedule(NamedTuple):
    days: Days
    opens: Days
    closes: Days

    def rows(self, days: Days) -> Days:
        return np.searchsorted(self.days, days, side="right") - 1


@cache
def _build(code: str, first_year: int, last_year: int) -> _Schedule:
    """Some exchanges' holidays are known for certain years only. Beyond them weekdays are open."""
    import exchange_calendars

    first, last = np.datetime64(f"{first_year}-01-01"), np.datetime64(f"{last_year}-01-31")
    try:
        return _schedule_of(exchange_calendars.get_calendar(code, str(first), str(last)))
    except ValueError:
        kind = type(exchange_calendars.get_calendar(code))
    known = _schedule_of(kind(kind.bound_min(), kind.bound_max()))
    days = Calendar().sessions(int(first.astype(int)), int(last.astype(int)))
    days = days[(days < known.days[0]) | (days > known.days[-1])]
    usual = (days, days * DAY + known.opens[-1] % DAY, days * DAY + known.closes[-1] % DAY)
    return _Schedule(*(np.sort(np.concatenate(pair)) for pair in zip(known, usual, strict=True)))


def _schedule_of(exchange: Any) -> _Schedule:
    opens, closes = (
        times.dt.tz_convert(exchange.tz).dt.tz_localize(None).to_numpy("M8[ns]").astype(np.int64)
        for times in (exchange.opens, exchange.closes)
    )
    return _Schedule(closes // DAY, opens, closes)
