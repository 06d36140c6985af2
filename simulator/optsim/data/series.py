"""Series: daily prices, rates, volatilities and settlement prices, and signals at any time."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from functools import lru_cache
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from optsim.data.cells import TEXT, Cells
from optsim.data.sources import Series, shipped_series
from optsim.data.stamps import in_zone
from optsim.data.table import Table, note_digest, open_tables, plain_name
from optsim.data.vocabulary import TIERS
from optsim.foundation.errors import InputError, suggest
from optsim.foundation.notes import Notes
from optsim.instruments.calendar import Calendar
from optsim.instruments.dates import (
    DateOrder,
    assumption_about,
    order_shown_by,
    read_clock,
    without_midnights,
)
from optsim.instruments.time import DAY, date_of, day_of, instant_of, stamp
from optsim.pricing.arrays import Floats, Ints

Kind = Literal["price", "rate", "vol", "any"]

_DATES = ["date", "observationdate", "time", "datetime", "timestamp", "day", "expiry", "index"]
_DATES += ["tradedate", "fecha", "datum", "barstart", "tsevent", "timestamputc", "datetimeutc"]
_LASTS = ("closelast", "last", "latest")
_VALUES = ("close", "value", "price", "settlement", *_LASTS, "adjclose", "closeadj")
_BAR = ("open", "high", "low")
SERIES_WORDS = {*_DATES, *_VALUES, *_BAR, "rate"}
_FRED_RATES = re.compile(r"(d?tb|d?gs)\d+\w*|dff|fedfunds|effr|sofr\w*")


def read_series(series: Series, kind: Kind, notes: Notes) -> pd.DataFrame:
    """Rows indexed by day number, with `close`, any of `open`, `high` and `low`, and `root`.

    Rates and volatilities come out as decimals.
    """
    if not isinstance(series.file, str):
        return _read_daily(series, kind, notes)
    frame, said = _read_shipped(series, kind)
    notes.digests |= said.digests
    for text in said.assumptions:
        notes.assume(text)
    for text in said.warnings:
        notes.warn(text)
    return frame.copy()


@lru_cache(maxsize=8)
def _read_shipped(series: Series, kind: Kind) -> tuple[pd.DataFrame, Notes]:
    """These never change, and every run of a sweep asks for them."""
    notes = Notes()
    return _read_daily(series, kind, notes), notes


def _read_daily(series: Series, kind: Kind, notes: Notes) -> pd.DataFrame:
    if len(parts := series.parts()) > 1:
        joined = pd.concat(read_series(part, kind, notes) for part in parts)
        return _one_row_a_day(joined.assign(line=0), None)
    table = series_table(series, notes)
    when, columns = series_columns(table, series, kind)
    title = table.titles[columns["close"]]
    chunks, order = series_cells(table, series, when, columns, notes)

    def read(cells: Cells) -> pd.DataFrame:
        index, moments = cells.dates(when, order)
        frame = pd.DataFrame(
            {name: cells.numbers(n) for name, n in columns.items() if name != "root"},
            index=pd.Index(np.array([day_of(moment) for moment in moments])[index], name="day"),
        )
        if kind in ("price", "vol"):
            positive = ~(frame["close"].to_numpy() <= 0)
            cells.require(positive, columns["close"], "is not positive; correct or remove the row")
        if "root" in columns:
            index, roots = cells.parse(columns["root"], lambda root: str(root or "").upper())
            frame["root"] = np.array(roots)[index]
        return frame.assign(line=cells.lines)

    frame = _one_row_a_day(_filled(map(read, chunks), table.name, title, notes), table.name)
    if kind == "price":
        return frame.assign(**{n: frame[n].where(frame[n] > 0) for n in _BAR if n in frame})
    if kind != "any" and not _has_percent_signs(chunks, columns["close"]):
        unit = series.unit or _unit(frame["close"], kind, table, title)
        notes.assume(f"{table.name}: values are read as {unit}")
        named = table.names[columns["close"]] in ("rate", "dividendyield")
        if kind == "rate" and unit == "decimal" and not (series.unit or named):
            notes.warn(
                f"{table.name}: {frame['close'].iloc[-1]:g} is read as a decimal, but small "
                "percentages look the same; write {file: ..., unit: decimal} or unit: percent"
            )
        frame["close"] /= 100 if unit == "percent" else 1
    return frame


def read_signal(series: Series, calendar: Calendar, notes: Notes) -> tuple[Ints, Floats]:
    """When each value becomes known, in order, and the values in the file's own units."""
    table = series_table(series, notes)
    when, columns = series_columns(table, series, "any")
    if "time" in table.names and table.position("time") != when:
        columns["time"] = table.position("time")
    title = table.titles[columns["close"]]
    chunks, order = series_cells(table, series, when, columns, notes)

    def read(cells: Cells) -> pd.DataFrame:
        index, moments = cells.dates(when, order)
        times = [moments[n] for n in index.tolist()]
        if "time" in columns:
            index, clocks = cells.parse(columns["time"], _clock)
            times = [*map(_at, times, (clocks[n] for n in index.tolist()))]
        if series.timezone:
            times = [in_zone(when, ZoneInfo(series.timezone)) for when in times]
        values = cells.numbers(columns["close"])
        return pd.DataFrame({"time": pd.Series(times, dtype=object), "close": values}).assign(
            line=cells.lines
        )

    frame = _filled(map(read, chunks), table.name, title, notes)
    known = _known_from(frame["time"].tolist(), calendar, table.name, title, notes)
    rows = frame.assign(time=known).drop_duplicates(["time", "close"])
    if len(clashes := rows[rows.duplicated("time")]):
        raise InputError(
            f"{table.name}, line {clashes['line'].iloc[0]}: a second, different value for "
            f"{stamp(int(clashes['time'].iloc[0]))}; keep one row for each date or time"
        )
    rows = rows.sort_values("time")
    in_percent = series.unit == "percent" and not _has_percent_signs(chunks, columns["close"])
    return rows["time"].to_numpy(), rows["close"].to_numpy() / (100 if in_percent else 1)


def likely_kind(series: Series) -> Kind:
    """What a file holds, going by its name and its column's, where no scenario says."""
    table = series_table(series, Notes())
    title = table.titles[series_columns(table, series, "any")[1]["close"]]
    if _FRED_RATES.fullmatch(plain_name(title)) or re.search("rate|yield|%", title.lower()):
        return "rate"
    words = f"{Path(str(series.file)).name} {title}".lower()
    return "vol" if re.search(r"vix|vol(?!ume)|\biv\b", words) else "price"


def on_sessions(frame: pd.DataFrame, calendar: Calendar, notes: Notes) -> pd.DataFrame:
    """Move a row from a closed day to the session before, unless that has a row of its own."""
    days = frame.index.to_numpy()
    sessions = calendar.on_or_before(days)
    if closed := int((sessions != days).sum()):
        notes.assume(
            f"{closed:,} spot rows are dated on days when the exchange's calendar is closed; each "
            "stands for the session before, or is passed over if that session has a row"
        )
    moved = frame.set_axis(pd.Index(sessions, name="day"))
    return moved[~moved.index.duplicated()]


def instants(frame: pd.DataFrame, calendar: Calendar) -> np.ndarray:
    """When each row becomes known: at the time of day at which the exchange closes."""
    days = frame.index.to_numpy()
    return days * DAY + calendar.closes(days) % DAY


def series_table(series: Series, notes: Notes) -> Table:
    """The file's table, or the one among a workbook's sheets that is a series."""
    if isinstance(series.file, list):
        raise InputError("this series takes one file; join them first")
    source = shipped_series(series.file) if isinstance(series.file, str) else series.file
    words = SERIES_WORDS | {plain_name(series.column or "date")}
    tables = open_tables(source, words, series.decimal, series.sheet)
    note_digest(source, notes)
    dated = [t for t in tables if set(t.names) & set(_DATES)] or tables
    table, *others = [t for t in dated if not set(t.names) & set(TIERS["strike"][0])] or dated
    if others:
        raise InputError(
            f"{table.name} and {others[0].name} could each be the series; write "
            "{file: ..., sheet: NAME}"
        )
    table.name = series.file if isinstance(series.file, str) else table.name
    return table


def series_cells(
    table: Table, series: Series, when: int, columns: dict[str, int], notes: Notes
) -> tuple[list[Cells], DateOrder | None]:
    """The table's rows as text, and whether its dates have the day or the month first."""
    if text := assumption_about(table.examples(when)):
        notes.assume(f"{table.name}: {text}")
    notes.assume(f"{table.name}: the values are in column {table.titles[columns['close']]!r}")
    chunks = list(table.chunks(dict.fromkeys([when, *columns.values()], TEXT)))
    if chunks and _is_from_yfinance(table):
        chunks[0].keep(np.arange(len(chunks[0])) >= 2)
    if not sum(map(len, chunks)):
        raise InputError(f"{table.name} has no rows; give a file with dates and values")
    dates = (value for cells in chunks for value in cells.distinct(when)[1])
    order = series.date_order or order_shown_by(dates)
    if order:
        notes.assume(f"{table.name}: dates like 01/02/2018 are read {order.replace('_', ' ')}")
    return chunks, order


def _filled(frames: Iterable[pd.DataFrame], name: str, title: str, notes: Notes) -> pd.DataFrame:
    """The rows that have a value."""
    frame = pd.concat(frames)
    if gaps := int(frame["close"].isna().sum()):
        notes.assume(f"{name}: {gaps:,} rows with no value are passed over")
    if gaps == len(frame):
        raise InputError(f"{name} has no values in column {title!r}")
    return frame.dropna(subset="close")


def _clock(cell: object) -> time | None:
    try:
        return None if cell is None else read_clock(str(cell))
    except ValueError:
        raise ValueError("is not a time of day; write it as HH:MM") from None


def _at(day: date, clock: time | None) -> date:
    return day if clock is None else datetime.combine(day, clock)


def _known_from(times: list[date], calendar: Calendar, name: str, title: str, notes: Notes) -> Ints:
    """A time stands for itself, and a date for its close. So does a column of midnights."""
    times = without_midnights(times)
    stamps = np.array([instant_of(when, calendar.zone) for when in times])
    days, timed = stamps // DAY, np.array([isinstance(when, datetime) for when in times])
    timed &= (stamps % DAY).any()
    if not timed.any():
        notes.assume(f"{name}: each value is known from its day's close")
    else:
        notes.assume(f"{name}: each value is known from its time, by default in {calendar.zone}")
        is_early = (stamps % DAY <= calendar.opens(days) % DAY).all()
        if is_early and "close" in title.lower() and len(np.unique(days)) == len(days):
            notes.warn(
                f"{name} has one {title!r} a day, stamped by the open and taken as known from "
                "then. If it is that day's close, this looks ahead; write dates with no time"
            )
    return np.where(timed, stamps, days * DAY + calendar.closes(days) % DAY)


def _is_from_yfinance(table: Table) -> bool:
    """Its header has three rows, which start with Price, Ticker and Date."""
    return table.names[0] == "price" and table.examples(0)[:2] == ["Ticker", "Date"]


def series_columns(table: Table, series: Series, kind: Kind) -> tuple[int, dict[str, int]]:
    names = table.names
    dated = next((name for name in _DATES if name in names), None)
    if dated is None and names[0] not in ("", "unnamed0") and not _is_from_yfinance(table):
        raise InputError(f"{table.name} has no 'date' column; add or rename one ({table.header()})")
    when = table.position(dated) if dated else 0
    others = [name for n, name in enumerate(names) if name and n != when and name != "root"]
    if series.column is None and len(others) > 1:
        others = [name for name in others if name not in ("time", "msofday")]
    if series.column is not None:
        value = plain_name(series.column)
        if value not in others:
            raise InputError(
                f"{table.name} has no column {series.column!r}; {suggest(value, others)}"
            )
    elif len(others) == 1:
        value = others[0]
    elif known := [name for name in (kind, *_VALUES) if name in others]:
        value = "close" if "close" in known else known[0]
    else:
        raise InputError(
            f"{table.name}: it is not clear which column holds the values ({table.header()}); "
            "write {file: ..., column: NAME}"
        )
    extras = [name for name in (*_BAR, "root") if name in names]
    if kind != "price" or value != "close":
        extras = [name for name in extras if name == "root"]
    return when, {"close": table.position(value)} | {name: table.position(name) for name in extras}


def _has_percent_signs(chunks: list[Cells], column: int) -> bool:
    if not any(cells.percent_signs(column).any() for cells in chunks):
        return False
    for cells in chunks:
        alike = cells.percent_signs(column) | ~(np.abs(cells.numbers(column)) > 0)
        cells.require(alike, column, "has no % sign where other rows do; write them all alike")
    return True


def _one_row_a_day(frame: pd.DataFrame, name: str | None) -> pd.DataFrame:
    keys = ["day", "root"] if "root" in frame else ["day"]
    rows = frame.reset_index().drop_duplicates([*keys, "close"])
    clashes = rows[rows.duplicated(keys)]
    if len(clashes):
        day, line = clashes["day"].iloc[0], clashes["line"].iloc[0]
        place = f"{name}, line {line}" if name else "among the files"
        raise InputError(
            f"{place}: a second, different value for {date_of(day)}; keep one row a day"
        )
    return rows.drop(columns="line").set_index("day").sort_index(kind="stable")


def _unit(values: pd.Series, kind: Kind, table: Table, title: str) -> str:
    """Tell 5 (percent) from 0.05 (decimal) by size, or by the column's title."""
    if re.search("%|percent|pct", title.lower()):
        return "percent"
    if kind == "vol":
        surely_percent, surely_decimal = values.median() > 5, values.median() < 2
    else:
        largest = values.abs().max()
        surely_percent = largest >= 1 or bool(_FRED_RATES.fullmatch(plain_name(title)))
        surely_decimal = largest <= 0.25
    if surely_percent or surely_decimal:
        return "percent" if surely_percent else "decimal"
    raise InputError(
        f"{table.name}: values up to {values.abs().max():g} could be percentages or decimals; "
        "write {file: ..., unit: percent} or {file: ..., unit: decimal}"
    )
