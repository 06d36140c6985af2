"""One way to read a table, whether it is text, a sheet, Parquet or a DataFrame."""

import hashlib
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from optsim.data import archives, excel
from optsim.data.cells import Cells, trimmed
from optsim.data.columnar import Frame, Parquet
from optsim.data.sources import DecimalMark, Source
from optsim.data.text import Opener, TextFile
from optsim.foundation.errors import InputError, suggest
from optsim.foundation.notes import Notes

_FIRST_ROWS = 20


@lru_cache(maxsize=4096)
def plain_name(title: str) -> str:
    """A column's title without case, accents, spaces or punctuation.

    >>> plain_name(" [Open_Interest] ")
    'openinterest'
    """
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", title).casefold())


class _Format(Protocol):
    """What each kind of file offers to a `Table`."""

    titles: list[str]
    preamble: str

    def first_rows(self, count: int) -> list[list[Any]]: ...

    def chunks(self, columns: Mapping[int, pa.DataType]) -> Iterator[Cells]: ...


class Table:
    """Titled columns from a file of any format, or from a DataFrame."""

    def __init__(self, name: str, form: _Format) -> None:
        self.name, self._format = name, form
        self.titles = form.titles
        self.names = [plain_name(title) for title in self.titles]
        self.preamble = form.preamble
        """The lines above the header."""

    def position(self, name: str) -> int:
        """Where the column of this plain name is."""
        if self.names.count(name) > 1:
            raise InputError(f"{self.name} has two columns called {name!r}; remove or rename one")
        return self.names.index(name)

    def header(self) -> str:
        shown = ", ".join(title.strip()[:30] for title in self.titles[:40])
        return f"its header is: {shown}"

    def examples(self, column: int) -> list[str]:
        """The column's first few values, without the empty ones."""
        cells = (trimmed(row[column]) for row in self._first_rows if column < len(row))
        return [str(cell) for cell in cells if cell is not None]

    def chunks(self, columns: Mapping[int, pa.DataType]) -> Iterator[Cells]:
        """These columns, a bounded number of rows at a time, without the blank rows.

        The types are wishes, which make tidy text quick to read.
        """
        for cells in self._format.chunks(columns):
            cells.drop_blanks_and_headers()
            if len(cells):
                yield cells

    @cached_property
    def _first_rows(self) -> list[list[Any]]:
        return self._format.first_rows(_FIRST_ROWS)


def open_tables(
    source: Source,
    vocabulary: Collection[str],
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
) -> list[Table]:
    """The table in a file, or one for each sheet of a workbook or file in a zip.

    `vocabulary` holds plain names of columns, by which the header is told from a title.
    """

    def text(name: str, opener: Opener, unit: str = "line") -> Table:
        return Table(name, TextFile(name, opener, score, decimal, unit))

    def score(row: list[str]) -> int:
        return sum(plain_name(cell[:80]) in vocabulary for cell in row)

    if isinstance(source, pd.DataFrame):
        return [Table(_name_of(source), Frame(_name_of(source), source))]
    try:
        with source.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}") from None
    if magic == b"PAR1":
        return [Table(str(source), Parquet(source))]
    if magic not in (b"PK\3\4", b"PK\5\6"):
        return [text(str(source), partial(archives.plain_file, source))]
    members = archives.zip_members(source)
    if "xl/workbook.xml" in members:
        sheets = excel.sheets(source)
        return [
            text(f"{source}, sheet {title!r}", partial(io.BytesIO, sheets[title]), "row")
            for title in _chosen(source, list(sheets), sheet)
        ]
    return [
        text(f"{source}, file {member!r}", partial(archives.zip_member, source, member))
        for member in _chosen(source, archives.tables_among(members), sheet)
    ]


def note_digest(source: Source, notes: Notes) -> None:
    if not isinstance(source, pd.DataFrame):
        notes.digest(source)
    elif source.size:
        columns = (column for _, column in source.items())
        parts = [source.index, *(c if c.dtype.kind in "fiubM" else c.astype(str) for c in columns)]
        hashes = (pd.util.hash_pandas_object(part, index=False).to_numpy() for part in parts)
        digest = hashlib.sha256(b"".join(map(np.ndarray.tobytes, hashes))).hexdigest()
        notes.digests[f"{_name_of(source)} ({digest[:8]})"] = f"sha256:{digest}"


def _name_of(frame: pd.DataFrame) -> str:
    return f"the DataFrame of {len(frame):,} rows"


def _chosen(path: Path, parts: list[str], wanted: str | None) -> list[str]:
    if not parts:
        raise InputError(f"{path} is empty; give a file with a header and rows")
    if wanted is not None and wanted not in parts:
        raise InputError(f"{path} has no sheet {wanted!r}; {suggest(wanted, parts)}")
    return parts if wanted is None else [wanted]
