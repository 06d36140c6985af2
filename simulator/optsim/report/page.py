"""What a report is made of. The HTML file and the terminal both draw from these parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

MOST_ROWS = 200


@dataclass
class Grid:
    """A table of text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    title: str = ""
    caption: str = ""

    def __str__(self) -> str:
        """Columns take the width that they need: a number is never cut short."""
        rows = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.rjust(width) if numeric else cell.ljust(width)
                for cell, width, numeric in zip(row, widths, self.numeric, strict=True)
            ).rstrip()
            for row in rows
        ]
        return "\n".join(filter(None, [self.title, *lines, self.caption]))


@dataclass
class Chart:
    """A titled figure of a report."""

    title: str
    figure: dict[str, Any]
    """A plotly figure as plain data, which is far quicker to build than plotly's objects."""
    wide: bool = False
    text: str = ""


@dataclass
class Section:
    """A heading of a report, with its text, charts and tables."""

    title: str
    text: str = ""
    charts: list[Chart] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    bullets: list[str] = field(default_factory=list)


def number(value: float | None, digits: int = 2) -> str:
    """
    >>> number(-1234.5), number(-0.001), number(float("nan"))
    ('-1,234.50', '0.00', 'n/a')
    """
    if value is None or math.isnan(value):
        return "n/a"
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def grid_of(title: str, frame: pd.DataFrame, file: str) -> Grid:
    """The first rows of a table, saying where the rest are."""
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    columns = [_column(frame[name].head(MOST_ROWS)) for name in frame]
    more = f"The first {MOST_ROWS} of {len(frame):,} rows; {file} has them all."
    header = [str(name).replace("_", " ").capitalize() for name in frame]
    return Grid(
        header, list(zip(*columns, strict=True)), numeric, title, more * (len(frame) > MOST_ROWS)
    )


def _column(values: pd.Series) -> list[str]:
    if pd.api.types.is_datetime64_any_dtype(values):
        whole_days = bool((values.dt.normalize() == values).all())
        return values.dt.strftime("%Y-%m-%d" + " %H:%M" * (not whole_days)).fillna("").tolist()
    if pd.api.types.is_bool_dtype(values) or not pd.api.types.is_numeric_dtype(values):
        return ["" if pd.isna(value) is True else str(value) for value in values]
    whole = values.name in ("quantity", "order") and bool((values % 1 == 0).all())
    digits = 0 if whole or pd.api.types.is_integer_dtype(values) else 2
    small = bool(((values.abs() < 0.1) & (values != 0)).any())
    small |= values.name != "fees" and 0 < values.abs().max() < 1
    return [number(value, 4 if small else digits) for value in values]
