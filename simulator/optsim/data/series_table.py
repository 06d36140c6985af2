"""The table of a series: its sheet, and the columns that hold its dates and its values."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from optsim.data.cells import TEXT, Cells
from optsim.data.sources import Series, shipped_series
from optsim.data.table import Table, note_digest, open_tables, plain_name
from optsim.data.vocabulary import TIERS
from optsim.foundation.errors import InputError, suggest
from optsim.foundation.notes import Notes
from optsim.instruments.dates import (
    DateOrder,
    assumption_about,
    order_shown_by,
)

_DATES = ["date", "observationdate", "time", "datetime", "timestamp", "day", "expiry", "index"]
_DATES += ["tradedate", "fecha", "datum", "barstart", "tsevent", "timestamputc", "datetimeutc"]
_LASTS = ("closelast", "last", "latest")
_VALUES = ("close", "value", "price", "settlement", *_LASTS, "adjclose", "closeadj")
BAR = ("open", "high", "low")
SERIES_WORDS = {*_DATES, *_VALUES, *BAR, "rate"}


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


def series_columns(table: Table, series: Series, kind: str) -> tuple[int, dict[str, int]]:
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
    extras = [name for name in (*BAR, "root") if name in names]
    if kind != "price" or value != "close":
        extras = [name for name in extras if name == "root"]
    return when, {"close": table.position(value)} | {name: table.position(name) for name in extras}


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


def filled_rows(
    frames: Iterable[pd.DataFrame], name: str, title: str, notes: Notes
) -> pd.DataFrame:
    """The rows that have a value."""
    frame = pd.concat(frames)
    if gaps := int(frame["close"].isna().sum()):
        notes.assume(f"{name}: {gaps:,} rows with no value are passed over")
    if gaps == len(frame):
        raise InputError(f"{name} has no values in column {title!r}")
    return frame.dropna(subset="close")


def has_percent_signs(chunks: list[Cells], column: int) -> bool:
    if not any(cells.percent_signs(column).any() for cells in chunks):
        return False
    for cells in chunks:
        alike = cells.percent_signs(column) | ~(np.abs(cells.numbers(column)) > 0)
        cells.require(alike, column, "has no % sign where other rows do; write them all alike")
    return True


@contextmanager
def in_terms_of_a_series() -> Iterator[None]:
    """A market's own `date_order` and `decimal` are for its quotes, and would not help here."""
    try:
        yield
    except InputError as error:
        advice = r"write {file: ..., \1: \2} or {file: ..., \1: \3}"
        text = re.sub(r"set (date_order|decimal) to (\w+) or (\w+)", advice, str(error))
        raise error if text == str(error) else InputError(text) from None


def _is_from_yfinance(table: Table) -> bool:
    """Its header has three rows, which start with Price, Ticker and Date."""
    return table.names[0] == "price" and table.examples(0)[:2] == ["Ticker", "Date"]
