"""Rows of quotes laid out as a table, with a row for each tick and a column for each contract."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from optsim.data.rows import Rows, concatenate, runs, take, unquoted
from optsim.instruments.time import DAY
from optsim.pricing.arrays import Flags, Floats, Ints, lazy

_MOST_CELLS = 1 << 19


@dataclass(eq=False)
class Board:
    """Columns are in the order of their `series` and then their strike."""

    instants: Ints
    series: Ints
    strike: Floats
    rows: Rows
    source: Ints
    """The row that stands in each cell, or -1."""
    has_duplicates: bool
    """Whether some rows were lost, because they shared a cell."""

    def table(self, name: str, columns: slice) -> Floats:
        """One of the rows' figures, with NaN in a cell that has none."""
        source = self.source[:, columns]
        values = self.rows[name].take(source)
        if self._has_gaps:
            values[source < 0] = np.nan
        return values

    def rows_at(self, tick: int) -> Rows:
        return take(self.rows, self.source[tick][self.source[tick] >= 0])

    def last_tick(self) -> "Board":
        """A copy of the last row alone, which keeps the rest from being held in memory."""
        filled = self.source[-1] >= 0
        rows, source = self.rows_at(-1), np.arange(np.count_nonzero(filled))[np.newaxis]
        return Board(
            self.instants[-1:], self.series[filled], self.strike[filled], rows, source, False
        )

    def expiries(self) -> list[slice]:
        """The columns of each root and expiry."""
        return runs(self.series >> 1)

    def quoted(self) -> Flags:
        """Whether each of `expiries` has any quote, at each tick."""
        live = np.append(~unquoted(self.rows), False)
        starts = [columns.start for columns in self.expiries()]
        cells = self.source >= 0 if live[:-1].all() else live[self.source]
        return np.logical_or.reduceat(cells, starts, axis=1) if starts else cells

    @lazy
    def _has_gaps(self) -> bool:
        return bool(self.source.min() < 0)


def lay_out(instants: Ints, rows: Rows, standing: Rows | None, life: int) -> Board:
    """`rows` are in order of time. If a table of all `instants` is too large, it has the first few.

    Within its day a quote stands for `life` if it is not replaced, as those `standing` may still.
    """
    counts = np.diff(rows["time"].searchsorted(instants, "right"), prepend=0)
    fresh = take(rows, slice(0, int(counts.sum())))
    earlier = 0 if standing is None else len(standing["time"])
    rows = concatenate([standing, fresh]) if standing and earlier else fresh
    column, series, strike = _columns(rows, 1 if earlier else len(instants))
    if len(instants) > 1 and len(instants) * len(series) > _MOST_CELLS:
        fewer = max(min(_MOST_CELLS // len(series), len(instants) // 2), 1)
        return lay_out(instants[:fewer], fresh, standing, life)
    source = np.full((len(instants) + 1, len(series)), -1)
    column += np.repeat(np.arange(len(source)) * len(series), np.append(earlier, counts))
    source.ravel()[column] = np.arange(len(column))
    has_duplicates = int(np.count_nonzero(source >= 0)) < len(column)
    if life and len(column):
        source = np.maximum.accumulate(source)
        oldest = np.maximum(instants - life, instants - instants % DAY)
        source[1:][rows["time"][source[1:]] < oldest[:, np.newaxis]] = -1
    return Board(instants, series, strike, rows, source[1:], has_duplicates)


def _columns(rows: Rows, ticks: int) -> tuple[Ints, Ints, Floats]:
    """Each row's column, and each column's series and strike. Hashing is quicker than sorting."""
    if ticks > 1 and len(rows["strike"]) % ticks == 0:  # snapshots often list the same contracts
        tables = {
            name: rows[name].reshape(ticks, len(rows[name]) // ticks)
            for name in ("series", "strike")
        }
        if all((table == table[0]).all() for table in tables.values()):
            column, series, strikes = _columns(
                {name: table[0] for name, table in tables.items()}, 1
            )
            return np.tile(column, ticks), series, strikes
    series_of, series = pd.factorize(rows["series"], sort=True, size_hint=256)
    strike_of, strikes = pd.factorize(rows["strike"], sort=True, size_hint=2048)
    keys, count = series_of * len(strikes) + strike_of, len(series) * len(strikes)
    if count > 4 * _MOST_CELLS:
        column, used = pd.factorize(keys, sort=True)
    else:
        is_used = np.zeros(count, dtype=bool)
        is_used[keys] = True
        column, used = (is_used.cumsum() - 1)[keys], np.flatnonzero(is_used)
    of_series, of_strike = np.divmod(used, max(len(strikes), 1))
    return column, series[of_series], strikes[of_strike]
