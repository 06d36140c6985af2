"""From the fields of a quote file to checked rows, on one product's calendar."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime

import numpy as np

from optsim.data.batches import Batch, Contracts, Labels, ticker_of
from optsim.data.cells import Cells
from optsim.data.layout import Readers
from optsim.data.quote_file import Closes, read_batches
from optsim.data.rows import MAX_ROOTS, Rows, pack
from optsim.data.sources import QuoteOptions, Source
from optsim.errors import InputError
from optsim.instruments.product import Product
from optsim.instruments.time import DAY, date_of, day_of, instant_of
from optsim.notes import Notes
from optsim.pricing.arrays import Flags, Floats, Ints

_ONE_ROOT_SINCE = day_of(date(2011, 1, 1)) * DAY  # until 2010 an underlying had many roots


@dataclass
class QuoteParser:
    """Reads the files of one market, whose rows share one numbering of roots."""

    product: Product
    readers: Readers
    notes: Notes
    options: QuoteOptions
    first_day: int | None = None
    last_day: int | None = None
    spot: Closes = None
    roots: list[str] = field(default_factory=list)
    tickers: set[str] = field(default_factory=set)
    days_seen: set[int] = field(default_factory=set)
    lot_sizes: dict[float, str] = field(default_factory=dict)
    """Each lot size in the files, and where it first is."""

    def parse(self, source: Source) -> Iterator[tuple[Rows, Cells]]:
        """A file's rows in the span, with a column `saved`: the day of a row from a closed day."""
        for batch in read_batches(source, self.readers, self.options, self.notes, self.spot):
            if tickers := batch.labels("ticker"):
                batch.cells.keep(self._chosen(tickers))
            if len(batch) and (rows := self._rows(batch)):
                yield rows, batch.cells

    def finish(self) -> None:
        if self.options.ticker is None and len(self.tickers) > 1:
            raise InputError(
                f"the quotes are on several underlyings ({self.listed_tickers()}); "
                "choose one with market.ticker"
            )

    def listed_tickers(self) -> str:
        more = f" and {len(self.tickers) - 40:,} more" * (len(self.tickers) > 40)
        return ", ".join(name[:20] for name in sorted(self.tickers)[:40]) + more

    def _chosen(self, labels: Labels) -> Flags:
        """The rows on the wanted underlying. None once it is clear that the user must choose."""
        self.tickers.update(filter(None, map(ticker_of, set(labels.in_use()))))
        if self.options.ticker is None:
            return np.full(len(labels.index_of), len(self.tickers) < 2)
        wanted = ("", ticker_of(self.options.ticker))
        return labels.numbered(lambda name: ticker_of(name) in wanted).astype(bool)

    def _rows(self, batch: Batch) -> Rows | None:
        cells = batch.cells
        time, saved = self._times(batch)
        if not len(cells):
            return None
        contracts = batch.contracts()
        if contracts.roots and "ticker" not in batch.fields and time.min() >= _ONE_ROOT_SINCE:
            stems = [re.sub(r"(?<=[A-Z])\d?\W*$", "", root) for root in contracts.roots.values]
            chosen = self._chosen(Labels(contracts.roots.index_of, stems))
            if not chosen.all():
                cells.keep(chosen)
                if not len(cells):
                    return None
                time, saved, contracts = time[chosen], saved[chosen], batch.contracts()
        self.notes.rows_read += len(cells)
        index = contracts.expiry_index
        expiries = self.product.calendar.on_or_before(contracts.expiries)
        root = self._roots(batch, contracts, expiries)
        rows = batch.numbers(time // DAY, contracts)
        if "lot_size" in rows:
            self._note_lots(cells, rows.pop("lot_size"))
        at_open = np.array([self.product.settles_at_open(name) for name in self.roots])
        last_trade = self.product.calendar.closes(expiries)[index]
        if at_open.any():
            self._doubt_roots(cells, root, time)
            last_trade = np.where(at_open[root], (expiries * DAY - 1)[index], last_trade)
        bid, ask = self._prices(cells, rows, expired=time > last_trade, counted=saved == 0)
        return rows | {
            "time": time,
            "saved": saved,
            "series": pack(expiries[index], root, contracts.is_put),
            "strike": contracts.strike,
            "bid": bid,
            "ask": ask,
        }

    def _times(self, batch: Batch) -> tuple[Ints, Ints]:
        """Each row's instant and closed day, after dropping the rows outside the span."""
        calendar = self.product.calendar
        index, moments = batch.moments()
        instants = np.array([instant_of(when, calendar.zone) for when in moments])
        date_only = np.array([not isinstance(when, datetime) for when in moments])
        if date_only.any():
            self.notes.assume("A date with no time of day stands at that session's close")
        if any(isinstance(when, datetime) and when.tzinfo is None for when in moments):
            self.notes.assume(f"Times with no zone are in {calendar.zone.key}")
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
            batch.cells.keep(inside[index])
            index = index[inside[index]]
        return instants[index], np.where(closed, days, 0)[index]

    def _note_lots(self, cells: Cells, lots: Floats) -> None:
        for size, row in zip(*np.unique(lots, return_index=True), strict=True):
            if size > 0:
                self.lot_sizes.setdefault(float(size), cells.place(row))

    def _roots(self, batch: Batch, contracts: Contracts, expiries: Ints) -> Ints:
        roots = contracts.roots
        if roots is None and not self.product.evening_roots and (roots := batch.labels("ticker")):
            roots = Labels(roots.index_of, [ticker_of(t) * (not t.isdigit()) for t in roots.values])
        if roots is None:
            numbers = np.full(len(batch), -1)
        else:
            numbers = roots.numbered(lambda root: self._number(root) if root else -1)
        if (numbers < 0).any():
            usual = [self.product.usual_root(date_of(day)) for day in expiries]
            if self.product.evening_roots and self.product.root in usual:
                self.notes.warn(
                    f"Some quotes name no root, so monthly expiries are taken as "
                    f"{self.product.root}, which settles on the open; add a 'root' column to say "
                    f"if they are {self.product.evening_roots[0]}"
                )
            guessed = np.array([*map(self._number, usual)])[contracts.expiry_index]
            numbers = np.where(numbers < 0, guessed, numbers)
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
        self, cells: Cells, rows: Rows, expired: Flags, counted: Flags
    ) -> tuple[Floats, Floats]:
        """Bids and asks, both NaN where a row is no quote."""
        if "price" in rows:
            bid = ask = rows.pop("price")
            blank = np.isnan(bid)
        else:
            bid, ask = rows["bid"], rows["ask"]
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
