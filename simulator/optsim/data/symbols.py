"""Option symbols as evidence about the other columns of their row."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from optsim.data.cells import Cells
from optsim.data.dates import read_date
from optsim.data.sources import DateOrder
from optsim.instruments.contract import Contract
from optsim.instruments.time import day_of
from optsim.pricing.arrays import Flags, Floats, Ints

_OSI = r"^\S{1,6} *\d{6}[CPcp]\d{8}$"
_SLACK = 3  # days: a symbol may carry the Saturday where the column has the Friday or Thursday


def order_shown(cells: Cells, symbol: int, expiry: int) -> DateOrder | None:
    """The order of day and month in which the first telling expiry agrees with its symbol."""
    orders: tuple[DateOrder, ...] = ("day_first", "month_first")
    index, texts = cells.distinct(expiry)
    for row in np.unique(index, return_index=True)[1].tolist():
        try:
            day = day_of(Contract.parse(str(cells.columns[symbol][row].as_py())).expiry)
            fits = [
                o for o in orders if abs(day_of(read_date(texts[index[row]], o)) - day) <= _SLACK
            ]
        except ValueError:
            continue
        if len(fits) == 1:
            return fits[0]
    return None


def check_and_cut(cells: Cells, column: int, expiry: Ints, strike: Floats, is_put: Flags) -> None:
    """Refuse a row that contradicts its OSI symbol, and leave only the roots in the column."""
    symbols = pc.utf8_trim_whitespace(cells.columns[column].cast(pa.string()))
    is_osi = np.asarray(pc.match_substring_regex(symbols, _OSI).fill_null(True))
    cells.require(is_osi, column, "is not an OSI symbol such as SPXW190524C02920000; correct it")
    blank = np.asarray(symbols.is_null())
    filled = symbols.fill_null("X000101C00000000")

    def part(start: int, stop: int | None) -> pa.Array:
        return pc.utf8_slice_codeunits(filled, start, stop)

    dates = pc.dictionary_encode(part(-15, -9))
    days = np.array([_day(text) for text in dates.dictionary.to_pylist()])[dates.indices.to_numpy()]
    agreements = {
        "expiry; correct the row, or check date_order": np.abs(days - expiry) <= _SLACK,
        "strike; correct the row": np.abs(
            part(-8, None).cast(pa.int64()).to_numpy() / 1000 - strike
        )
        < 0.011,
        "right; correct the row": np.asarray(pc.equal(pc.ascii_upper(part(-9, -8)), "P")) == is_put,
    }
    for what, agrees in agreements.items():
        cells.require(agrees | blank, column, f"contradicts its row's {what}")
    cells.columns[column] = pc.utf8_slice_codeunits(symbols, 0, -15)


def _day(text: str) -> int:
    try:
        return day_of(date.fromisoformat(("19" if text >= "73" else "20") + text))
    except ValueError:
        return 0
