"""Delimited text as people save it, read in bounded pieces."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from optsim.data.cells import MISSING, Cells
from optsim.data.sources import DecimalMark
from optsim.errors import InputError

_PIECE = 4 << 20
_SAMPLE, _SAMPLE_ROWS = 1 << 17, 500
_SEPARATORS = ",;\t|"
_TITLE_ROWS = 50
_SURELY_HEADER = 4  # known column names


class TextFile:
    """Finds the encoding, the separator, the header and the decimal mark from the first lines."""

    def __init__(
        self, path: Path, score: Callable[[list[str]], int], decimal: DecimalMark | None
    ) -> None:
        """`score` says how much a row looks like the header."""
        self._path, self._decimal = path, decimal
        with self._bytes() as stream:
            sample = stream.read(_SAMPLE)
        self._encoding = encoding_of(sample)
        text = sample.decode(self._encoding, errors="replace")
        if "\0" in text:
            raise InputError(f"{path} is not text or Parquet; save it as CSV, gzip or Parquet")
        lines = re.split(r"\r\n|\r|\n", text, maxsplit=_SAMPLE_ROWS)
        if not text.strip():
            raise InputError(f"{path} is empty; give a file with a header and rows")
        self._header_line, self._separator, self.titles = _header(lines[:_TITLE_ROWS], score)
        cut_short = len(sample) == _SAMPLE or len(lines) > _SAMPLE_ROWS
        self._sample = lines[self._header_line : -1 if cut_short else None]

    def chunks(self, columns: list[int]) -> Iterator[Cells]:
        line = self._header_line + 1
        decimal_comma = self._has_decimal_commas(columns)
        for piece in self._pieces():
            table = self._parse(piece, columns, line)
            arrays = {n: table[str(n)].combine_chunks() for n in columns}
            lines = np.arange(line, line + len(table))
            yield Cells(str(self._path), self.titles, arrays, lines, decimal_comma=decimal_comma)
            line += len(table)

    def _has_decimal_commas(self, columns: list[int]) -> bool:
        """`1,5` and `1.5` settle it. `1,500` and `1.500` alone do only if commas separate cells."""
        if self._decimal:
            return self._decimal == "comma"
        if self._separator == "," and not any('"' in line for line in self._sample):
            return False
        rows = csv.reader(self._sample, delimiter=self._separator)
        cells = {row[n].strip(" %$€£") for row in rows for n in columns if n < len(row)}
        doubtful = sorted(
            cell for cell in cells if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell)
        )
        cells -= set(doubtful)
        if any(re.fullmatch(r"[-+]?[\d.\s]*,\d+", cell) for cell in cells):
            return True
        with_point = any(re.fullmatch(r"[-+]?[\d,]*\.\d+", cell) for cell in cells)
        if doubtful and not with_point and self._separator != ",":
            raise InputError(
                f"{self._path}: {doubtful[0]!r} could have a decimal mark or a thousands "
                "separator; "
                "set decimal to point or comma"
            )
        return False

    def _parse(self, piece: bytes, columns: list[int], line: int) -> pa.Table:
        wanted = [str(n) for n in columns]
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(piece),
                pyarrow.csv.ReadOptions(column_names=[str(n) for n in range(len(self.titles))]),
                pyarrow.csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    null_values=MISSING,
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return self._parse_untidy(piece, columns, line)

    def _parse_untidy(self, piece: bytes, columns: list[int], line: int) -> pa.Table:
        """The slow way, which passes over blank rows of any width and finds a faulty line."""
        width = len(self.titles)
        needed = max(n for n, title in enumerate(self.titles) if title.strip()) + 1
        text = io.StringIO(piece.decode(errors="replace"), newline="")
        reader, rows = csv.reader(text, delimiter=self._separator), []
        try:
            for row in reader:
                if not "".join(row).strip():
                    row = [""] * width
                elif len(row) < needed or "".join(row[width:]).strip():
                    raise csv.Error(f"has {len(row)} cells where the header has {width}")
                rows.append([None if row[n] in MISSING else row[n] for n in columns])
        except csv.Error as error:
            raise InputError(
                f"{self._path}, line {line + reader.line_num - 1}: the row {error}; "
                "mend or remove it"
            ) from None
        arrays = [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)]
        return pa.table(arrays, names=[str(n) for n in columns])

    def _pieces(self) -> Iterator[bytes]:
        """The lines after the header, in UTF-8, a few megabytes at a time."""
        with self._bytes() as stream:
            text = io.TextIOWrapper(stream, self._encoding, errors="replace", newline="")
            for _ in range(self._header_line):
                text.readline(_PIECE)
            while piece := text.read(_PIECE):
                yield (piece + text.readline(_PIECE)).encode()

    @contextmanager
    def _bytes(self) -> Iterator[IO[bytes]]:
        try:
            with self._path.open("rb") as raw:
                yield gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw  # type: ignore[misc]
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self._path} is damaged ({error}); fetch it again") from None


def _header(lines: list[str], score: Callable[[list[str]], int]) -> tuple[int, str, list[str]]:
    """The number, separator and cells of the earliest line that looks most like a header."""
    best, header = -1, (1, ",", [""])
    for number, line in enumerate(lines, start=1):
        splits = [(s, next(csv.reader([line[:100_000]], delimiter=s))) for s in _SEPARATORS]
        separator, cells = max(splits, key=lambda split: (score(split[1]), len(split[1])))
        if line.strip() and score(cells) > best:
            best, header = score(cells), (number, separator, cells)
        if best >= _SURELY_HEADER:
            break
    return header


def encoding_of(sample: bytes) -> str:
    if sample.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, zeros in (("utf-16-le", sample[1:40:2]), ("utf-16-be", sample[0:40:2])):
        if zeros and not any(zeros):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"
