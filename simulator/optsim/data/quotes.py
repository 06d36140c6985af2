"""From the cells of a quote file to checked rows."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from optsim.data import symbols
from optsim.data.cells import Cells
from optsim.data.dates import may_be_ambiguous, order_shown_by
from optsim.data.reader import Layout, Reader, recognise, vocabulary
from optsim.data.rows import MAX_ROOTS, Rows, pack
from optsim.data.sources import DateOrder, DecimalMark, Source
from optsim.data.table import Table
from optsim.errors import InputError
from optsim.instruments.product import Product
from optsim.instruments.time import DAY, date_of, day_of
from optsim.notes import Notes
from optsim.pricing.arrays import Flags, Floats, Ints

_OPTIONAL = ("underlying", "iv", "delta", "volume", "open_interest")
_IS_PUT = {"c": False, "call": False, "calls": False, "p": True, "put": True, "puts": True}
_ONE_ROOT_SINCE = day_of(date(2011, 1, 1)) * DAY  # until 2010 an underlying had many roots


@dataclass
class QuoteParser:
    """Reads the files of one market, whose rows share one numbering of roots."""

    product: Product
    readers: Mapping[str, type[Reader]]
    notes: Notes
    first_day: int | None = None
    last_day: int | None = None
    ticker: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    roots: list[str] = field(default_factory=list)
    tickers: set[str] = field(default_factory=set)
    days_seen: set[int] = field(default_factory=set)

    def parse(self, source: Source) -> Iterator[Rows]:
        """A file's rows in the span, with a column `saved`: the day of a row from a closed day."""
        table = Table(source, vocabulary(self.readers), self.notes, self.decimal)
        layout = recognise(table, self.readers)
        self.notes.assume(f"Quotes are in the {layout.name} layout")
        order = self.date_order
        for number, cells in enumerate(table.chunks(layout.columns.values())):
            if not (number or order):
                order = self._order_in(table, layout, cells)
            self._choose_ticker(cells, layout.columns)
            if len(cells) and (rows := self._rows(cells, layout.columns, order)):
                yield rows

    def _order_in(self, table: Table, layout: Layout, first: Cells) -> DateOrder | None:
        """From the first rows if they show it, else from the rest, else from the layout."""
        columns = [layout.columns["time"], layout.columns["expiry"]]

        def dates(chunks: Iterable[Cells]) -> Iterator[object]:
            return (value for cells in chunks for n in columns for value in cells.distinct(n)[1])

        if not any(map(may_be_ambiguous, dates([first]))):
            return None
        shown = order_shown_by(dates([first])) or order_shown_by(dates(table.chunks(columns)))
        if not shown and "symbol" in layout.columns:
            shown = symbols.order_shown(first, layout.columns["symbol"], layout.columns["expiry"])
        if order := shown or layout.date_order:
            self.notes.assume(f"Dates like 01/02/2018 are read {order.replace('_', ' ')}")
        return order

    def _choose_ticker(self, cells: Cells, columns: dict[str, int]) -> None:
        if "ticker" not in columns:
            return
        index, tickers = cells.parse(columns["ticker"], self._ticker)
        self.tickers.update(filter(None, tickers))
        if self.ticker is not None:
            cells.keep((np.array(tickers) == self._ticker(self.ticker))[index])
        elif len(self.tickers) > 1:
            raise InputError(
                f"{cells.source}: the quotes are on several underlyings "
                f"({', '.join(sorted(self.tickers)[:20])}); choose one with market.ticker"
            )

    def _ticker(self, cell: object) -> str:
        ticker = str(cell or "").upper().lstrip("^$")
        return self.product.root if ticker in self.product.evening_roots else ticker

    def _rows(self, cells: Cells, columns: dict[str, int], order: DateOrder | None) -> Rows | None:
        time, saved = self._times(cells, columns["time"], order)
        if not len(cells):
            return None
        self.notes.rows_read += len(cells)
        expiry_index, dates = cells.dates(columns["expiry"], order)
        expiries = self.product.calendar.on_or_before(np.array([day_of(day) for day in dates]))
        right_index, is_put = cells.parse(columns["right"], _is_put)
        strike = cells.numbers(columns["strike"])
        cells.require(strike > 0, columns["strike"], "is not a positive strike; correct the row")
        if "symbol" in columns:
            dated = np.array([day_of(day) for day in dates])[expiry_index]
            symbols.check_and_cut(
                cells, columns["symbol"], dated, strike, np.array(is_put)[right_index]
            )
        root = self._roots(cells, columns, expiries, expiry_index)

        rows = {name: cells.numbers(columns[name]) for name in _OPTIONAL if name in columns}
        if "underlying" in rows:
            rows["underlying"] = np.where(rows["underlying"] > 0, rows["underlying"], np.nan)
        at_open = np.array([self.product.settles_at_open(name) for name in self.roots])
        last_trade = self.product.calendar.closes(expiries)[expiry_index]
        if at_open.any():
            self._doubt_roots(cells, root, time)
            last_trade = np.where(at_open[root], (expiries * DAY - 1)[expiry_index], last_trade)
        bid, ask = self._prices(cells, columns, expired=time > last_trade, counted=saved == 0)
        series = pack(expiries[expiry_index], root, np.array(is_put)[right_index])
        return rows | {
            "time": time,
            "saved": saved,
            "series": series,
            "strike": strike,
            "bid": bid,
            "ask": ask,
        }

    def _times(self, cells: Cells, column: int, order: DateOrder | None) -> tuple[Ints, Ints]:
        """Each row's instant and closed day, after dropping the rows outside the span."""
        calendar = self.product.calendar
        index, instants, date_only = cells.times(column, order, calendar.zone)
        days = instants // DAY
        sessions = calendar.on_or_before(days)
        closed = sessions != days
        instants = np.where(date_only | closed, calendar.closes(days), instants)
        self.days_seen.update(sessions.tolist())
        inside = np.ones(len(days), dtype=bool)
        if self.first_day is not None:
            inside &= sessions >= self.first_day
        if self.last_day is not None:
            inside &= sessions <= self.last_day
        if not inside.all():
            cells.keep(inside[index])
            index = index[inside[index]]
        return instants[index], np.where(closed, days, 0)[index]

    def _roots(self, cells: Cells, columns: dict[str, int], expiries: Ints, index: Ints) -> Ints:
        column = columns.get("root", columns.get("symbol"))
        if column is None:
            numbers = np.full(len(cells), -1)
        else:
            root_index, roots = cells.parse(column, lambda cell: str(cell or "").upper())
            numbers = np.array([self._number(root) if root else -1 for root in roots])[root_index]
        if (numbers < 0).any():
            usual = [self.product.usual_root(date_of(day)) for day in expiries]
            if self.product.evening_roots and self.product.root in usual:
                self.notes.warn(
                    f"Some quotes name no root, so monthly expiries are taken as "
                    f"{self.product.root}, which settles on the open; add a 'root' column to say "
                    f"if they are {self.product.evening_roots[0]}"
                )
            numbers = np.where(numbers < 0, np.array([*map(self._number, usual)])[index], numbers)
        return numbers

    def _doubt_roots(self, cells: Cells, root: Ints, time: Ints) -> None:
        known = (self.product.root, *self.product.evening_roots)
        strange = np.array([name not in known for name in self.roots])
        if strange.any() and (doubtful := strange[root] & (time >= _ONE_ROOT_SINCE)).any():
            row = int(doubtful.argmax())
            self.notes.warn(
                f"{cells.place(row)}: {self.roots[root[row]]!r} is not one of {', '.join(known)}, "
                "and is taken to settle on the open; check the root and the product",
                "strange root",
            )

    def _number(self, root: str) -> int:
        if root not in self.roots:
            if len(self.roots) == MAX_ROOTS:
                raise InputError(f"the quotes have over {MAX_ROOTS} roots; check the 'root' column")
            self.roots.append(root)
        return self.roots.index(root)

    def _prices(
        self, cells: Cells, columns: dict[str, int], expired: Flags, counted: Flags
    ) -> tuple[Floats, Floats]:
        """Bids and asks, both NaN where a row is no quote."""
        if "price" in columns:
            bid = ask = cells.numbers(columns["price"])
            blank = np.isnan(bid)
        else:
            bid, ask = cells.numbers(columns["bid"]), cells.numbers(columns["ask"])
            blank = ~((bid > 0) | (ask > 0))
        faults = {
            "expired": expired,
            "negative price": (bid < 0) | (ask < 0),
            "no quote": blank,
            "crossed": bid > ask,
        }
        dead = np.zeros(len(cells), dtype=bool)
        for reason, fault in faults.items():
            if (new := fault & ~dead).any():
                dead |= new
                if (new := new & counted).any():
                    self.notes.skip(reason, int(new.sum()), cells.place(int(new.argmax())))
        if dead.any():
            return np.where(dead, np.nan, bid), np.where(dead, np.nan, ask)
        return bid, ask


def _is_put(cell: object) -> bool:
    try:
        return _IS_PUT[str(cell).lower()]
    except KeyError:
        raise ValueError("is not a right; write C, P, call or put") from None
