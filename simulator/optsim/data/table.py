"""One way to read a table, whether it is text, Parquet or a DataFrame."""

import hashlib
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from optsim.data.cells import Cells
from optsim.data.sources import DecimalMark, Source
from optsim.data.text import TextFile
from optsim.errors import InputError
from optsim.notes import Notes

_ROWS = 1 << 16


def plain_name(title: str) -> str:
    """A column's title without case, spaces or punctuation.

    >>> plain_name(" [Open_Interest] ")
    'openinterest'
    """
    return re.sub(r"[\W_]", "", title.casefold())


class _Format(Protocol):
    titles: list[str]

    def chunks(self, columns: list[int]) -> Iterator[Cells]: ...


class Table:
    def __init__(
        self,
        source: Source,
        vocabulary: Collection[str],
        notes: Notes,
        decimal: DecimalMark | None = None,
    ) -> None:
        """`vocabulary` holds plain names of columns, by which the header is told from a title."""
        self._format: _Format
        if isinstance(source, pd.DataFrame):
            self.name = f"the DataFrame of {len(source):,} rows"
            self._format = _Frame(self.name, source)
            hashes = pd.util.hash_pandas_object(source.astype(str)).to_numpy()
            digest = hashlib.sha256(hashes.tobytes()).hexdigest()
            notes.digests[f"{self.name} ({digest[:8]})"] = f"sha256:{digest}"
        else:
            self.name = str(source)
            try:
                notes.digest(source)
                with source.open("rb") as file:
                    is_parquet = file.read(4) == b"PAR1"
            except OSError as error:
                raise InputError(f"{source} cannot be read: {error.strerror}") from None
            self._format = (
                _Parquet(source)
                if is_parquet
                else TextFile(
                    source, lambda row: sum(plain_name(c) in vocabulary for c in row), decimal
                )
            )
        self.titles = self._format.titles
        self.names = [plain_name(title) for title in self.titles]

    def position(self, name: str) -> int:
        """Where the column of this plain name is."""
        if self.names.count(name) > 1:
            raise InputError(f"{self.name} has two columns called {name!r}; remove or rename one")
        return self.names.index(name)

    def header(self) -> str:
        shown = ", ".join(title.strip()[:30] for title in self.titles[:40])
        return f"its header is: {shown}"

    def chunks(self, columns: Collection[int]) -> Iterator[Cells]:
        """These columns, a bounded number of rows at a time, without the blank rows."""
        for cells in self._format.chunks(sorted(set(columns))):
            cells.drop_blank_rows()
            if len(cells):
                yield cells


class _Parquet:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self.titles: list[str] = pyarrow.parquet.read_schema(path).names
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    def chunks(self, columns: list[int]) -> Iterator[Cells]:
        names, first = [self.titles[n] for n in columns], 1
        try:
            with pyarrow.parquet.ParquetFile(
                self._path, read_dictionary=self._text_columns(names), pre_buffer=False
            ) as file:
                for batch in file.iter_batches(_ROWS, columns=names):
                    arrays = {n: batch[self.titles[n]] for n in columns}
                    rows = np.arange(first, first + len(batch))
                    yield Cells(str(self._path), self.titles, arrays, rows, "row")
                    first += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    def _text_columns(self, names: list[str]) -> list[str]:
        schema = pyarrow.parquet.read_schema(self._path)
        return [name for name in names if "string" in str(schema.field(name).type)]

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self._path} is damaged ({error}); fetch it again")


class _Frame:
    def __init__(self, name: str, frame: pd.DataFrame) -> None:
        self._name = name
        labelled = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
        if labelled and not set(frame.index.names) & set(frame.columns):
            frame = frame.reset_index()
        self._frame = frame
        self.titles = [str(title) for title in frame.columns]

    def chunks(self, columns: list[int]) -> Iterator[Cells]:
        for first in range(0, len(self._frame), _ROWS):
            rows = self._frame.iloc[first : first + _ROWS]
            arrays = {n: _arrow(rows.iloc[:, n]) for n in columns}
            yield Cells(self._name, self.titles, arrays, np.arange(len(rows)) + first + 1, "row")


def _arrow(column: pd.Series) -> pa.Array:
    if column.dtype == object:
        column = column.map(str, na_action="ignore")
    array = pa.array(column, from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
