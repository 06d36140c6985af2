"""A quote file's fields as typed columns, before any product's calendar or roots apply."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime, time, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from optsim.data.cells import Cells
from optsim.data.rows import Rows, run_lengths
from optsim.data.symbols import SLACK, Symbols, read_symbols
from optsim.data.vocabulary import FIGURES
from optsim.foundation.notes import Notes
from optsim.instruments.dates import DateOrder, read_clock, without_midnights
from optsim.instruments.time import DAY, day_of, instant_of
from optsim.pricing.arrays import Flags, Floats, Ints

_OPTIONAL = ("underlying", *FIGURES, "lot_size")
_IS_PUT = dict.fromkeys(("c", "call", "calls", "ce", "ca"), False)
_IS_PUT |= dict.fromkeys(("p", "put", "puts", "pe", "pa"), True)
_EARLIEST, _LATEST = np.datetime64("1902"), np.datetime64("2199")
_NO_RIGHT = ("none", "xx", "f", "fut", "future")
_FAMILIES = {"SPXW": "SPX", "SPXPM": "SPX", "SPXQ": "SPX", "NDXP": "NDX", "RUTW": "RUT"}
_FAMILIES |= {"RUTQ": "RUT", "VIXW": "VIX", "GSPC": "SPX"}


class Labels(NamedTuple):
    """A column of few distinct values, and each row's index into them."""

    index_of: Ints
    values: list[str]

    def in_use(self) -> list[str]:
        """`values`, with an empty text for each whose rows were all dropped."""
        if len(set(self.values)) == 1:
            return self.values
        counts = np.bincount(self.index_of, minlength=len(self.values))
        return [value if count else "" for value, count in zip(self.values, counts, strict=True)]

    def numbered(self, number: Callable[[str], int]) -> Ints:
        """Each row's number. Most files have one value throughout, which needs no look-up."""
        numbers = [number(value) for value in self.in_use()]
        if len(set(numbers)) == 1:
            return np.broadcast_to(numbers[0], len(self.index_of))
        return np.take(numbers, self.index_of)


class Times(NamedTuple):
    """Each row's index into some instants."""

    index_of: Ints
    instants: Ints
    date_only: Flags
    """Whether each is the midnight of a day that was given with no time."""
    some_have_no_zone: bool


class Contracts(NamedTuple):
    """The contract of each row."""

    expiry_index: Ints
    expiries: Ints
    """Distinct day numbers, as the file dates them."""
    strike: Floats
    is_put: Flags
    roots: Labels | None


def ticker_of(name: object) -> str:
    """The underlying that a ticker or a root stands for.

    >>> ticker_of("^spx"), ticker_of("SPXW")
    ('SPX', 'SPX')
    """
    ticker = str(name or "").upper().lstrip("^$_.").removesuffix(".X")
    return _FAMILIES.get(ticker, ticker)


@dataclass
class Batch:
    """Some rows of one file. Fields are parsed when asked for, so dropped rows cost little."""

    cells: Cells
    fields: dict[str, int]
    order: DateOrder | None = None
    strike_scale: float = 1

    def __len__(self) -> int:
        return len(self.cells)

    def labels(self, field: str) -> Labels | None:
        if field not in self.fields:
            return None
        index, names = self.cells.distinct(self.fields[field], names=True)
        return Labels(index, [str(name or "").upper() for name in names])

    def moments(self) -> tuple[Ints, list[date]]:
        """Each row's index into the distinct times: a `date` where the file gives only a day."""
        index, moments = self.cells.dates(self.fields["time"], self.order)
        moments = moments if self.cells.exact_times else without_midnights(moments)
        if "clock" not in self.fields or any(isinstance(when, datetime) for when in moments):
            return index, moments
        clock_index, clocks = self.cells.parse(self.fields["clock"], _clock)
        pairs, index = np.unique(index * np.int64(len(clocks)) + clock_index, return_inverse=True)
        days, times = divmod(pairs, len(clocks))
        joined = [datetime.combine(moments[d], clocks[t]) for d, t in zip(days, times, strict=True)]
        return index, without_midnights([*joined])

    def instants(self, zone: tzinfo) -> Times:
        """`moments` on the wall clock of a zone."""
        if typed := self._typed_instants(zone):
            return typed
        index, moments = self.moments()
        timed = [when for when in moments if isinstance(when, datetime)]
        return Times(
            index,
            np.array([instant_of(when, zone) for when in moments]),
            date_only=np.array([not isinstance(when, datetime) for when in moments]),
            some_have_no_zone=any(when.tzinfo is None for when in timed),
        )

    def _typed_instants(self, zone: tzinfo) -> Times | None:
        """A column of timestamps needs no object for each, unless it holds dates or faults."""
        column = self.cells.columns[self.fields["time"]]
        if not pa.types.is_timestamp(column.type) or column.null_count:
            return None
        starts, lengths = run_lengths(column.view(pa.int64()).to_numpy())
        times = column.take(starts).to_numpy(zero_copy_only=False).astype("M8[us]")
        own, local = times, times
        if column.type.tz:
            zoned = pd.DatetimeIndex(times).tz_localize("UTC")
            own, local = (
                zoned.tz_convert(z).tz_localize(None).to_numpy() for z in (column.type.tz, zone)
            )
        if times.min() < _EARLIEST or times.max() > _LATEST or (own == own.astype("M8[D]")).all():
            return None
        index = np.arange(len(starts)).repeat(lengths)
        instants = local.astype("M8[us]").astype(np.int64) * 1000
        return Times(index, instants, np.zeros(len(starts), dtype=bool), not column.type.tz)

    def drop_futures(self, notes: Notes) -> None:
        """A row with neither a right nor a strike is the future's, or the underlying's own."""
        if "right" in self.fields and "strike" in self.fields:
            index, rights = self.cells.distinct(self.fields["right"])
            if (none := np.array([str(right).lower() in _NO_RIGHT for right in rights])).any():
                futures = none[index] & ~(self.cells.numbers(self.fields["strike"]) > 0)
                if count := int(futures.sum()):
                    notes.rows_read += count
                    notes.skip("not an option", count, self.cells.place(int(futures.argmax())))
                    self.cells.keep(~futures)

    def contracts(self) -> Contracts:
        """Each part from its own column, checked against the symbol, or else from the symbol."""
        cells, fields, symbols = self.cells, self.fields, self._symbols()

        def from_symbol(part: str) -> Floats:
            values = getattr(symbols, part)
            whole = ~np.isnan(values)
            cells.require(whole, fields["symbol"], "is not a full OSI symbol; correct it")
            return values

        if "expiry" in fields:
            index, dates = cells.dates(fields["expiry"], self.order)
            expiries = np.array([day_of(day) for day in dates])
        else:
            index, expiries = pd.factorize(from_symbol("expiry").astype(np.int64))
        if "right" in fields:
            right_index, rights = cells.parse(fields["right"], _is_put)
            is_put = np.array(rights).take(right_index)
        else:
            is_put = from_symbol("is_put").astype(bool)
        if "strike" in fields:
            strike = cells.numbers(fields["strike"])
            strike = strike if self.strike_scale == 1 else strike / self.strike_scale
        else:
            strike = from_symbol("strike")
        column = fields["strike" if "strike" in fields else "symbol"]
        cells.require(strike > 0, column, "is not a positive strike; correct the row")
        roots = self.labels("root")
        if symbols is not None:
            self._check(symbols, expiries[index], strike, is_put)
            if roots is None or not all(roots.values):
                roots = Labels(symbols.index_of, symbols.roots)
        return Contracts(index, expiries, strike, is_put, roots)

    def numbers(self, instants: Ints, contracts: Contracts) -> Rows:
        """`bid` and `ask`, or `price`, and the optional fields that the file has."""
        rows = {name: self._column(name) for name in (*_OPTIONAL, "bid", "ask", "price")}
        rows = {name: column for name, column in rows.items() if name in self.fields}
        if "underlying_bid" in self.fields:
            bid, ask = self._column("underlying_bid"), self._column("underlying_ask")
            rows["underlying"] = np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan)
        if "underlying" in rows and (rows["underlying"] <= 0).any():
            rows["underlying"] = np.where(rows["underlying"] > 0, rows["underlying"], np.nan)
        for size in rows.keys() & {"bid_size", "ask_size"}:  # vendors write 0 for an unknown one
            rows[size] = np.where(rows[size] > 0, rows[size], np.nan)
        if "price" in rows:
            _undo_final_settlement(rows, instants // DAY, contracts)
        return rows

    def scale_evidence(self) -> pd.DataFrame:
        cells, fields, symbols = self.cells, self.fields, self._symbols()
        others = {field: n for field, n in fields.items() if field != "symbol"}
        if not {"expiry", "right"} <= others.keys():
            strikes = {
                "strike": self._column("strike"),
                "symbol_strike": symbols and symbols.strike,
            }
            return pd.DataFrame(strikes).assign(
                time=0, expiry=0, is_put=False, price=np.nan, underlying=np.nan
            )
        contracts = replace(self, fields=others).contracts()
        return pd.DataFrame(
            {
                "time": cells.distinct(fields["time"])[0],
                "expiry": contracts.expiry_index,
                "is_put": contracts.is_put,
                "strike": contracts.strike,
                "price": self._column("price" if "price" in fields else "ask"),
                "underlying": self._column("underlying"),
                "symbol_strike": np.nan if symbols is None else symbols.strike,
            }
        )

    def _column(self, field: str) -> Floats:
        if field not in self.fields:
            return np.broadcast_to(np.nan, len(self))
        return self.cells.numbers(self.fields[field])

    def _symbols(self) -> Symbols | None:
        return read_symbols(self.cells, self.fields["symbol"]) if "symbol" in self.fields else None

    def _check(self, symbols: Symbols, expiry: Ints, strike: Floats, is_put: Flags) -> None:
        clashes = {
            "expiry; correct the row, or check date_order": abs(symbols.expiry - expiry) > SLACK,
            "strike; correct the row, or check strike_scale": abs(symbols.strike - strike) > 0.011,
            "right; correct the row": abs(symbols.is_put - is_put) > 0,
        }
        for what, clash in clashes.items():
            self.cells.require(~clash, self.fields["symbol"], f"contradicts its row's {what}")


def _undo_final_settlement(rows: Rows, days: Ints, contracts: Contracts) -> None:
    """On expiry day some exchanges put the underlying's final price in every option's row."""
    expiring = contracts.expiries[contracts.expiry_index] == days
    for day in np.unique(days[expiring]):
        today = expiring & (days == day)
        price, strike = rows["price"][today], contracts.strike[today]
        spot = rows.get("underlying", np.full(len(days), np.nan))
        alike = price.min() == price.max() and 0.5 < price[0] / np.median(strike) < 2
        several = np.ptp(strike) > 0 or len(set(contracts.is_put[today])) > 1
        if alike and (several or abs(price[0] / spot[today][0] - 1) < 0.02):
            gain = np.where(contracts.is_put, -1, 1) * (price[0] - contracts.strike)
            rows["price"] = np.where(today, np.maximum(gain, 0), rows["price"])
            rows["underlying"] = np.where(days == day, price[0], spot)


def _is_put(cell: object) -> bool:
    try:
        return _IS_PUT[str(cell).lower()]
    except KeyError:
        raise ValueError("is not a right; write C, P, call or put") from None


def _clock(cell: object) -> time:
    try:
        return read_clock(str(cell))
    except ValueError:
        raise ValueError("is not a time of day; write HH:MM or HH:MM:SS") from None
