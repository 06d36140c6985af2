"""LEAN's minute files, which have no header: the day and the contract are in each file's name."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from optsim.data import archives
from optsim.data.cells import Cells
from optsim.data.text import SEPARATORS, encoding_of
from optsim.foundation.errors import InputError

_NAME = re.compile(
    r"(?P<day>\d{8})_(?P<root>[a-z0-9.]+)_minute_(?P<kind>quote|trade|openinterest)"
    r"(_(american|european)_(?P<right>call|put)_(?P<strike>\d+)_(?P<expiry>\d{8}))?\.csv",
    re.IGNORECASE,
)
_SCALE = 10_000
_MINUTE, _DAY = 60_000, 86_400_000  # milliseconds
_PIECE = 4 << 20
_INDEXES = ("SPX", "NDX", "VIX")
_QUOTE_CELLS = {"bid_close": 4, "bid_size": 5, "ask_close": 9, "ask_size": 10}
_BAR_CELLS = {"open": 1, "high": 2, "low": 3, "close": 4}

Member = tuple[re.Match[str], bytes]


class Lean:
    """A day's quotes for all its contracts, or its underlying's bars. Other kinds have no rows."""

    preamble = ""

    def __init__(self, path: Path, members: list[str] | None) -> None:
        """`members` are those of a zip, or None for a file that was taken out of one."""
        self._path, self._is_zip = path, members is not None
        named = ((name, _match(name)) for name in members or [path.name])
        self._names = {name: found for name, found in named if found}
        first = next(iter(self._names.values()))
        self.holds_quotes = bool(first["right"]) and first["kind"].lower() == "quote"
        self.holds_underlying = not first["right"] and first["kind"].lower() == "trade"
        folders = {folder.lower() for folder in path.parts[-5:-3]}
        self._is_index = first["root"].upper() in _INDEXES or "index" in folders
        self.titles = ["bar_start", *_BAR_CELLS]
        if self.holds_quotes:
            self.titles = ["bar_end", "root", "expiry", "strike", "right", *_QUOTE_CELLS]

    @staticmethod
    def wrote(names: Iterable[str]) -> bool:
        return any(map(_match, names))

    @property
    def zone(self) -> str:
        """Whose clock the underlying's bars keep."""
        return "America/Chicago" if self._is_index else "America/New_York"

    def first_rows(self, count: int) -> list[list[Any]]:
        for piece in self._pieces(1):
            columns = (column[:count].to_pylist() for column in self._columns(piece))
            return [list(row) for row in zip(*columns, strict=True)]
        return []

    def chunks(self, columns: Mapping[int, pa.DataType]) -> Iterator[Cells]:
        first = 1
        for piece in self._pieces(_PIECE):
            arrays = self._columns(piece)
            rows = np.arange(len(arrays[0])) + first
            wanted = {n: arrays[n] for n in columns}
            yield Cells(str(self._path), self.titles, wanted, rows, "row", exact_times=True)
            first += len(rows)

    def _pieces(self, size: int) -> Iterator[list[Member]]:
        """Files that together have about that many bytes, each tidied to plain lines."""
        piece, held = [], 0
        for name, content in self._contents():
            if text := _tidied(content):
                piece.append((self._names[name], text))
                held += len(text)
            if held >= size:
                yield piece
                piece, held = [], 0
        if piece:
            yield piece

    def _contents(self) -> Iterator[tuple[str, bytes]]:
        if not (self.holds_quotes or self.holds_underlying):
            return
        if self._is_zip:
            yield from archives.zip_contents(self._path, self._names)
        else:
            with archives.plain_file(self._path) as stream:
                yield self._path.name, stream.read()

    def _columns(self, piece: list[Member]) -> list[pa.Array]:
        cells = self._numbers(piece)
        member = np.arange(len(piece)).repeat([text.count(b"\n") for _, text in piece])
        days = np.array([self._day(found, "day") for found, _ in piece], "M8[ms]")
        starts = days[member] + cells[0].astype("m8[ms]")
        if not self.holds_quotes:
            scale = 1 if self._is_index else _SCALE
            return [pa.array(starts), *(pa.array(cells[n] / scale) for n in _BAR_CELLS.values())]

        def each(values: list[Any]) -> pa.Array:
            return pc.dictionary_encode(pa.array(values)).take(member)

        return [
            pa.array(starts + np.timedelta64(_MINUTE, "ms")),
            each([found["root"] for found, _ in piece]),
            each([str(self._day(found, "expiry")) for found, _ in piece]),
            pa.array(np.array([int(found["strike"]) / _SCALE for found, _ in piece])[member]),
            each([found["right"] for found, _ in piece]),
            *(pa.array(cells[n] / _SCALE ** ("close" in t)) for t, n in _QUOTE_CELLS.items()),
        ]

    def _numbers(self, piece: list[Member]) -> list[np.ndarray]:
        """All files are parsed at once, and one at a time only to find a fault."""
        names = [str(n) for n in range(11 if self.holds_quotes else 6)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(b"".join(text for _, text in piece)),
                pyarrow.csv.ReadOptions(column_names=names),
                pyarrow.csv.ParseOptions(quote_char=False, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.float64())),
            )
            cells = [column.to_numpy() for column in table.columns]
            if not ((cells[0] >= 0) & (cells[0] < _DAY)).all():
                raise ValueError("a row does not start with the milliseconds since midnight")
        except ValueError as error:
            for member in piece if len(piece) > 1 else ():
                self._numbers([member])
            raise InputError(
                f"{self._path}, file {piece[0][0][0]!r}: {str(error)[:160]}; LEAN writes "
                f"{len(names)} numbers to a row, so fetch the file again"
            ) from None
        return cells

    def _day(self, found: re.Match[str], part: str) -> date:
        try:
            return date.fromisoformat(found[part])
        except ValueError:
            raise InputError(
                f"{self._path}: the {part} in the name {found[0]!r} is not a date; rename it"
            ) from None


def holds_underlying(source: object) -> bool:
    """Whether a file is named as LEAN names the underlying's bars."""
    return isinstance(source, Path) and bool(re.fullmatch(r"\d{8}_trade\.zip", source.name))


def _match(name: str) -> re.Match[str] | None:
    return _NAME.fullmatch(PurePosixPath(name).name)


def _tidied(content: bytes) -> bytes:
    """With commas between the cells and no blank lines, whatever program saved it."""
    is_plain = not content.translate(None, b"0123456789,.\n")
    if is_plain and b"\n\n" not in content and b"\n," not in content:
        return content.strip() + b"\n" if content.strip() else b""
    text = content.decode(encoding_of(content), errors="replace")
    if other := next((mark for mark in SEPARATORS if mark != "," and mark in text), None):
        text = text.replace(",", ".").replace(other, ",")
    lines = re.sub(r'[" \ufeff]', "", text).splitlines()
    return "".join(f"{line}\n" for line in lines if line.strip(",")).encode()
