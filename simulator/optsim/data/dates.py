"""Dates and times, however they are spelled."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo

from dateutil import parser

from optsim.data.sources import DateOrder
from optsim.instruments.time import DAY, day_of, instant_of

_NUMERIC = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})(?:[ T,]+(.*))?")
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d))?\s*([ap]m)?", re.IGNORECASE)


def may_be_ambiguous(value: object) -> bool:
    """Whether this is text that starts with a day or a month, and not with a year."""
    return isinstance(value, str) and value[:1].isdigit() and not value[:3].isdigit()


def order_shown_by(values: Iterable[object]) -> DateOrder | None:
    """Whether days or months come first, if any value settles it.

    >>> order_shown_by(["01/02/2018", "28/02/2018"])
    'day_first'
    """
    for value in values:
        if may_be_ambiguous(value) and (found := _NUMERIC.fullmatch(str(value))):
            if int(found[1]) > 12:
                return "day_first"
            if int(found[3]) > 12:
                return "month_first"
    return None


def read_date(value: object, order: DateOrder | None) -> date:
    """A `date`, or a `datetime` if a time of day is given. Errors say what to do."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    when = value if isinstance(value, date) else _parse(str(value), order)
    if not 1900 < when.year < 2200:
        raise ValueError("is not between the years 1900 and 2200; correct it")
    return when


def wall_clock(moments: list[date], zone: tzinfo) -> tuple[list[int], list[bool]]:
    """The instants in `zone`, and which of them are dates with no time of day.

    A column with nothing but midnights holds dates, whatever zone a program stamped on them.
    """
    timed = any(isinstance(when, datetime) and when.time() != time() for when in moments)
    date_only = [not (timed and isinstance(when, datetime)) for when in moments]
    instants = [
        day_of(when) * DAY if whole_day else instant_of(when, zone)
        for when, whole_day in zip(moments, date_only, strict=True)
    ]
    return instants, date_only


def _parse(text: str, order: DateOrder | None) -> date:
    if len(text) == 10 and text[4] == "-":
        with suppress(ValueError):
            return date.fromisoformat(text)
    found = _NUMERIC.fullmatch(text)
    if found and len(found[1]) < 3 and order is None and int(found[1]) != int(found[3]):
        raise ValueError(
            "could have the day or the month first; set date_order to day_first or month_first"
        )
    try:
        if found and len(found[1]) < 3:
            return _from_numbers(found, order)
        if re.fullmatch(r"\d{8}", text):
            return date.fromisoformat(text)
        if re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d[\d:.+Z-]*$", text):
            return datetime.fromisoformat(text)
        if found:
            return _at(date(int(found[1]), int(found[3]), int(found[4])), found[5])
        if _MONTH_NAME.search(text):
            return _from_words(text)
    except (ValueError, OverflowError):
        pass
    read_as = f" when read {order.replace('_', ' ')}" if found and order else ""
    raise ValueError(f"is not a date{read_as}; write it as YYYY-MM-DD or YYYY-MM-DD HH:MM")


def _from_numbers(found: re.Match[str], order: DateOrder | None) -> date:
    first, second, year = int(found[1]), int(found[3]), int(found[4])
    if len(found[4]) == 2:
        year += 1900 if year >= 69 else 2000
    day, month = (first, second) if order == "day_first" else (second, first)
    return _at(date(year, month, day), found[5])


def _at(day: date, clock: str | None) -> date:
    if not clock:
        return day
    if found := _CLOCK.fullmatch(clock):
        hour = int(found[1])
        if found[4]:
            hour = hour % 12 + 12 * (found[4].lower() == "pm")
        return datetime.combine(day, time(hour, int(found[2]), int(found[3] or 0)))
    if clock.upper().endswith("UTC"):
        return datetime.combine(day, time.fromisoformat(clock[:-3].strip()), UTC)
    return datetime.combine(day, time.fromisoformat(clock.replace(" ", "")))


def _from_words(text: str) -> date:
    """Parse twice with different defaults, so that a missing part is noticed, not made up."""
    if re.search(r"\d:\d\d(?::\d\d)?\s*(?![AP]M\b)[A-Z]{2,4}\b", text):
        raise ValueError("a zone's abbreviation is ambiguous")
    one, other = (parser.parse(text, default=datetime(2000 + n, n, n)) for n in (1, 3))
    if one != other:
        raise ValueError("the day, month or year is missing")
    return one if ":" in text else one.date()
