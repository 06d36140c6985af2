"""A table as a CSV file, and back."""

import io
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

_FORMULA = re.compile(r"'*[-=+@\t\r]")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe.

    It goes straight to the file, since a long run's text is larger than its tables.
    """
    safe, texts = table.copy(deep=False), set(map(str, table.columns))
    for name in table.select_dtypes(exclude=["number", "datetime", "bool"]):
        cells = table[name] if table[name].dtype == object else table[name].unique()
        texts.update(map(str, cells))
        if risky := {cell for cell in cells if isinstance(cell, str) and _FORMULA.match(cell)}:
            safe[name] = table[name].replace({cell: f"'{cell}" for cell in risky})
    safe.columns = ["'" * bool(_FORMULA.match(str(name))) + str(name) for name in safe]
    # A cell with a carriage return is quoted only if the lines end in one too.
    ending = "\r\n" if any("\r" in text for text in texts) else "\n"
    safe.to_csv(path, index=False, lineterminator=ending)


def column_kinds(table: pd.DataFrame) -> dict[str, str]:
    """What CSV forgets: that a strategy called 1 is text, or which columns are times."""
    kinds = {"f": "number", "i": "integer", "u": "integer", "b": "boolean", "M": "time"}
    return {str(name): kinds.get(dtype.kind, "text") for name, dtype in table.dtypes.items()}


def read_table(content: bytes, kinds: Mapping[str, str]) -> pd.DataFrame:
    if not kinds:
        return pd.DataFrame()
    cells = pd.read_csv(
        io.BytesIO(content),
        header=0,
        names=list(kinds),
        dtype=str,
        na_filter=False,
        skip_blank_lines=False,
        lineterminator=None if content.endswith(b"\r\n") else "\n",
    )
    return pd.DataFrame({name: _typed(cells[name], kind) for name, kind in kinds.items()})


def _typed(cells: pd.Series, kind: str) -> pd.Series:
    if kind == "number":
        return pd.Series([float(cell or "nan") for cell in cells], dtype=float)
    if kind == "integer":
        return pd.to_numeric(cells)
    if kind == "boolean":
        return cells == "True"
    if kind == "time":
        return pd.to_datetime(
            cells, format="ISO8601", utc=bool(cells.str.contains(r":.*[-+]").any())
        ).dt.as_unit("ns")
    return cells.str.replace(rf"^'(?={_FORMULA.pattern})", "", regex=True)
