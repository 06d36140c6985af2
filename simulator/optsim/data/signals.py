"""A series for strategies to read, each value from the instant at which it was known."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from optsim.data.cells import Cells
from optsim.data.intraday import bar_ends
from optsim.data.series_table import (
    filled_rows,
    has_percent_signs,
    in_terms_of_a_series,
    series_cells,
    series_columns,
    series_table,
)
from optsim.data.sources import Series
from optsim.data.stamps import in_zone, zone_in
from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes
from optsim.instruments.calendar import Calendar
from optsim.instruments.dates import (
    read_clock,
    without_midnights,
)
from optsim.instruments.time import DAY, instant_of, stamp
from optsim.pricing.arrays import Floats, Ints


@in_terms_of_a_series()
def read_signal(series: Series, calendar: Calendar, notes: Notes) -> tuple[Ints, Floats]:
    """When each value becomes known, in order, and the values in the file's own units."""
    table = series_table(series, notes)
    when, columns = series_columns(table, series, "any")
    if "time" in table.names and table.position("time") != when:
        columns["time"] = table.position("time")
    zone = series.timezone or zone_in(table.names[when])
    title = table.titles[columns["close"]]
    chunks, order = series_cells(table, series, when, columns, notes)

    def read(cells: Cells) -> pd.DataFrame:
        index, moments = cells.dates(when, order)
        times = [moments[n] for n in index.tolist()]
        if "time" in columns:
            index, clocks = cells.parse(columns["time"], _clock)
            times = [*map(_at, times, (clocks[n] for n in index.tolist()))]
        if zone:
            times = [in_zone(when, ZoneInfo(zone)) for when in times]
        values = cells.numbers(columns["close"])
        return pd.DataFrame({"time": pd.Series(times, dtype=object), "close": values}).assign(
            line=cells.lines
        )

    frame = filled_rows(map(read, chunks), table.name, title, notes)
    known = _known_from(frame["time"].tolist(), zone, calendar, table.name, title, notes)
    is_intraday = len(np.unique(known // DAY)) < len(np.unique(known))
    if is_intraday and "open" in table.names and table.position("open") != columns["close"]:
        known = bar_ends(known, calendar, f"{table.name}: its", notes)
    rows = frame.assign(time=known).drop_duplicates(["time", "close"])
    if len(clashes := rows[rows.duplicated("time")]):
        raise InputError(
            f"{table.name}, line {clashes['line'].iloc[0]}: a second, different value for "
            f"{stamp(int(clashes['time'].iloc[0]))}; keep one row for each date or time"
        )
    rows = rows.sort_values("time")
    in_percent = series.unit == "percent" and not has_percent_signs(chunks, columns["close"])
    return rows["time"].to_numpy(), rows["close"].to_numpy() / (100 if in_percent else 1)


def _clock(cell: object) -> time | None:
    try:
        return None if cell is None else read_clock(str(cell))
    except ValueError:
        raise ValueError("is not a time of day; write it as HH:MM") from None


def _at(day: date, clock: time | None) -> date:
    return day if clock is None else datetime.combine(day, clock)


def _known_from(
    times: list[date], zone: str | None, calendar: Calendar, name: str, title: str, notes: Notes
) -> Ints:
    """A time stands for itself, and a date for its close. So does a column of midnights."""
    times = without_midnights(times)
    stamps = np.array([instant_of(when, calendar.zone) for when in times])
    days, timed = stamps // DAY, np.array([isinstance(when, datetime) for when in times])
    timed &= (stamps % DAY).any()
    if not timed.any():
        notes.assume(f"{name}: each value is known from its day's close")
    else:
        usual = zone or calendar.zone
        notes.assume(f"{name}: each value is known from its time, by default in {usual}")
        is_early = (stamps % DAY <= calendar.opens(days) % DAY).all()
        if is_early and "close" in title.lower() and len(np.unique(days)) == len(days):
            notes.warn(
                f"{name} has one {title!r} a day, stamped by the open and taken as known from "
                "then. If it is that day's close, this looks ahead; write dates with no time"
            )
    return np.where(timed, stamps, days * DAY + calendar.closes(days) % DAY)
