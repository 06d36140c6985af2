"""Daily series: prices, rates, volatilities and settlement prices."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from optsim.data.cells import Cells
from optsim.data.series_table import (
    BAR,
    filled_rows,
    has_percent_signs,
    in_terms_of_a_series,
    series_cells,
    series_columns,
    series_table,
)
from optsim.data.sources import Series
from optsim.data.table import Table, plain_name
from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes
from optsim.instruments.calendar import Calendar
from optsim.instruments.time import DAY, date_of, day_of

Kind = Literal["price", "rate", "vol", "any"]

_FRED_RATES = re.compile(r"(d?tb|d?gs)\d+\w*|dff|fedfunds|effr|sofr\w*")


@in_terms_of_a_series()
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
    frames, units = zip(*(_read_file(part, kind, notes) for part in series.parts()), strict=True)
    if {"percent", "decimal"} <= set(units):
        notes.warn(
            "Some files of one series are read as percent and some as decimals; if they are alike, "
            "write {file: ..., unit: percent} or {file: ..., unit: decimal}"
        )
    return _one_row_a_day(pd.concat(frames).assign(line=0), None) if frames[1:] else frames[0]


def _read_file(series: Series, kind: Kind, notes: Notes) -> tuple[pd.DataFrame, str]:
    """The rows, and the unit that they were taken to be in, if they needed one."""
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

    frame = _one_row_a_day(filled_rows(map(read, chunks), table.name, title, notes), table.name)
    if kind == "price":
        return frame.assign(**{n: frame[n].where(frame[n] > 0) for n in BAR if n in frame}), ""
    if kind == "any" or has_percent_signs(chunks, columns["close"]):
        return frame, ""
    unit = series.unit or _unit(frame["close"], kind, table, title)
    notes.assume(f"{table.name}: values are read as {unit}")
    named = table.names[columns["close"]] in ("rate", "dividendyield")
    if kind == "rate" and unit == "decimal" and not (series.unit or named):
        notes.warn(
            f"{table.name}: {frame['close'].iloc[-1]:g} is read as a decimal, but small "
            "percentages look the same; write {file: ..., unit: decimal} or unit: percent"
        )
    return frame.assign(close=frame["close"] / (100 if unit == "percent" else 1)), unit


def likely_key(series: Series) -> str:
    """The market's key that would read a file, going by its name and its columns'."""
    table = series_table(series, Notes())
    when, columns = series_columns(table, series, "any")
    title = table.titles[columns["close"]].lower()
    words = f"{Path(str(series.file)).name} {title}".lower()
    if _FRED_RATES.fullmatch(plain_name(title)) or re.search("rate|yield|%", title):
        return "dividend_yield" if re.search("dividend|div.?yield", words) else "rate"
    if "root" in columns or table.names[when] == "expiry" or "settlement" in words:
        return "settlements"
    return "vol" if re.search(r"vix|volatil|vols?(?![a-z])|\biv\b", words) else "spot"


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
