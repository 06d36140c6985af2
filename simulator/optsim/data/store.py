"""Quotes put in time order through a temporary file, so that memory does not grow with the data.

Every file is read and checked before the replay starts. Its rows are filed under the quarter of an
hour that they belong to, and the replay loads a few quarters at a time.
"""

import pickle
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from optsim.data.cells import Cells
from optsim.data.rows import Rows, concatenate, runs, same_contract, take, unpack, unquoted
from optsim.foundation.errors import naming
from optsim.foundation.notes import Notes
from optsim.instruments.contract import Contract
from optsim.instruments.time import DAY, MINUTE, date_of, stamp

_BUCKET = 15 * MINUTE
_BUCKETS_A_DAY = DAY // _BUCKET
_LEAST_PAGE, _LARGE_PAGE = 30_000, 100_000


class QuoteStore:
    """The rows of one market's files, which can be read back any number of times."""

    def __init__(self, roots: list[str]) -> None:
        self.roots = roots
        self._file = tempfile.TemporaryFile(prefix="optsim-")  # noqa: SIM115
        weakref.finalize(self, self._file.raw.close)  # with nothing left that is worth flushing
        self._lock = threading.Lock()
        self._offsets: dict[int, list[int]] = defaultdict(list)
        self._strays: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        self._origins: dict[int, str] = {}

    def add(self, rows: Rows, cells: Cells) -> None:
        """`cells` tells where the rows came from, which is kept for the messages."""
        saved, origin = rows.pop("saved"), f"{cells.source}, {cells.unit}"
        rows["line"] = cells.lines
        if saved.any():
            for day in np.unique(saved[saved != 0]).tolist():
                stray = take(rows, saved == day)
                bucket, count = int(stray["time"][0]) // _BUCKET, len(stray["time"])
                self._strays[day].append((bucket, self._write(stray, origin), count))
            rows = take(rows, saved == 0)
        buckets = rows["time"] // _BUCKET
        if (buckets[1:] < buckets[:-1]).any():
            order = np.argsort(buckets, kind="stable")
            rows, buckets = take(rows, order), buckets[order]
        for run in runs(buckets):
            self._offsets[int(buckets[run.start])].append(self._write(take(rows, run), origin))

    def finish(self, notes: Notes) -> None:
        """Let quotes saved on a closed day stand for the session before, if that has none."""
        taken = set(self.days())
        for day, parts in sorted(self._strays.items()):
            session = parts[0][0] * _BUCKET // DAY
            if session in taken:
                rows = sum(count for _, _, count in parts)
                place = self._place(parts[0][1], 0)
                notes.skip("on a weekend or holiday", rows, f"{place}, dated {date_of(day)}")
            else:
                notes.assume(f"Quotes saved on {date_of(day)} stand for {date_of(session)}")
                self._offsets[parts[0][0]] = [offset for _, offset, _ in parts]
                taken.add(session)

    def days(self) -> list[int]:
        return sorted({bucket * _BUCKET // DAY for bucket in self._offsets})

    def pages(self) -> Iterator[Rows]:
        """All rows in order of time, some thousands at once. A page ends with a day if it can."""
        parts: list[Rows] = []
        count, buckets = 0, sorted(self._offsets)
        for bucket, following in zip(buckets, [*buckets[1:], None], strict=True):
            for offset in self._offsets[bucket]:
                parts.append(self._read(offset))
                count += len(parts[-1]["time"])
            ends_day = following is None or following // _BUCKETS_A_DAY > bucket // _BUCKETS_A_DAY
            if following is None or count >= (_LEAST_PAGE if ends_day else _LARGE_PAGE):
                rows, parts, count = concatenate(parts), [], 0
                if (rows["time"][1:] < rows["time"][:-1]).any():
                    rows = take(rows, np.argsort(rows["time"], kind="stable"))
                yield rows

    def without_duplicates(self, rows: Rows, notes: Notes) -> Rows:
        """Of rows that disagree, keep the tightest quote, so that their order does not matter."""
        spread = np.where(
            unquoted(rows), np.inf, np.nan_to_num(rows["ask"] - rows["bid"], nan=1e99)
        )
        keys = (rows["ask"], rows["bid"], spread, rows["strike"], rows["series"], rows["time"])
        rows = take(rows, np.lexsort(keys))
        repeats = _repeats(rows)
        bid, ask = np.nan_to_num(rows["bid"], nan=-1), np.nan_to_num(rows["ask"], nan=-1)
        alike = np.append(False, (bid[1:] == bid[:-1]) & (ask[1:] == ask[:-1]))
        for reason, which in (("duplicate", alike), ("duplicate at another price", ~alike)):
            if (found := np.flatnonzero(repeats & which & ~unquoted(rows))).size:
                example = notes.examples.get(reason) or self._describe(rows, found[0])
                notes.skip(reason, found.size, example)
        return take(rows, ~repeats)

    def _describe(self, rows: Rows, row: int) -> str:
        expiry, root, is_put = unpack(int(rows["series"][row]))
        strike = float(rows["strike"][row])
        contract = Contract(self.roots[root], date_of(expiry), strike, "P" if is_put else "C")
        for offset in reversed(self._offsets[int(rows["time"][row]) // _BUCKET]):
            part = self._read(offset)
            keys = ("time", "series", "strike", "bid", "ask")
            same = [np.isclose(part[k] - rows[k][row], 0) | np.isnan(rows[k][row]) for k in keys]
            if (found := np.flatnonzero(np.logical_and.reduce(same))).size:
                break
        return f"{self._place(offset, found[-1])}: {contract} at {stamp(rows['time'][row])}"

    def _place(self, offset: int, row: int) -> str:
        with self._lock:
            self._file.seek(offset)
            pickle.load(self._file)
            return f"{self._origins[offset]} {pickle.load(self._file)[row]}"

    def _write(self, rows: Rows, origin: str) -> int:
        """The line numbers follow the rows, so that a replay need not load them."""
        offset, lines = self._file.tell(), rows.pop("line")
        unbroken = range(lines[0], lines[-1] + 1)
        with naming(f"a temporary copy of the quotes in {tempfile.gettempdir()} (TMPDIR moves it)"):
            for part in (rows, unbroken if len(unbroken) == len(lines) else lines):
                pickle.dump(part, self._file, protocol=5)
            self._file.flush()
        self._origins[offset] = origin
        return offset

    def _read(self, offset: int) -> Rows:
        with self._lock:
            self._file.seek(offset)
            return pickle.load(self._file)


def _repeats(rows: Rows) -> np.ndarray:
    return np.append(False, same_contract(rows) & (rows["time"][1:] == rows["time"][:-1]))
