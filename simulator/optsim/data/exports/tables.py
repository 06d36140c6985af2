"""Tables with a position on each row, among rows of cash, totals and small print."""

import re
from collections.abc import Hashable, Iterable, Sequence

from optsim.data.exports import kinds
from optsim.data.exports.columns import short_name
from optsim.data.exports.export import Line
from optsim.data.exports.grid import is_amount
from optsim.data.exports.identity import identify, symbol_of
from optsim.data.exports.sections import Record, Section
from optsim.data.exports.spellings import read_ticker, tidy
from optsim.data.exports.tally import NEEDED, Tally
from optsim.foundation.errors import InputError
from optsim.instruments.dates import DateOrder

_TOTAL = re.compile(
    r"((ACCOUNT|POSITIONS?|PORTFOLIO|GRAND|OVERALL) )?(SUB ?-?)?TOTALS?( \(.*\)| IN \w+)?:?|SUM:"
)
_CASH = re.compile(
    r"(FUTURES |TOTAL )?CASH( (&|AND) .*| BALANCE| \(\w+\))?|MONEY MARKET|[A-Z0-9]+\*\*"
)
_CASH_OR_TICKER = ("CASH", "$CASH", "USD", "FCASH", "CORE")


def position_sections(sections: Sequence[Section], tally: Tally) -> list[Section]:
    """A table with dates lists lots if it stands alone, and trades if another has none."""
    possible = [section for section in sections if section.lists_positions]
    chosen = [section for section in possible if not section.has("event")] or possible
    for section in sections:
        if section in chosen:
            _require_one_of_each(section)
        elif section.rows and section.has("symbol") and not section.lists_trades:
            tally.notes.warn(
                f"{section.header.place}: the table is passed over, since it does not seem to "
                "list positions"
            )
    return chosen


def read_sections(sections: Sequence[Section], tally: Tally) -> None:
    """Schwab puts each account in a section of its own, below its name."""
    records = [record for section in sections for record in section.records()]
    records = [record for record in records if not is_total(record)]
    totals = [record for record in records if tidy(symbol_of(record)) == "TOTAL CASH"]
    if totals and any(_is_cash(r, tidy(symbol_of(r))) for r in records if r not in totals):
        records = [record for record in records if record not in totals]
    for record in without_repeats(_latest(records, tally), tally):
        heading = record.section.heading if tally.layout == "Schwab" else ""
        read_row(record, tally, record.text("account") or heading)


def read_row(record: Record, tally: Tally, account: Hashable = "", asset_class: str = "") -> None:
    symbol = tidy(symbol_of(record))
    has_quantity = bool(record.text("quantity"))
    if symbol.startswith("PENDING") and not has_quantity:
        if any(is_amount(cell) and re.search("[1-9]", cell) for cell in record.row.cells[2:]):
            tally.assume("pending activity is counted neither as a position nor as cash")
    elif _is_cash(record, symbol):
        tally.add_cash_row(record, symbol)
    elif symbol == "FUTURES POSITIONS MARKET VALUE":  # all that Schwab says of them
        if record.gives("value"):
            place, name = record.row.place, symbol_of(record)
            tally.lines.append(Line(place, name, symbol, None, 1.0, unplaceable=kinds.FUTURE))
    elif has_quantity and not symbol:
        if record.gives("quantity"):
            raise record.error("symbol", NEEDED.format("symbol"))
    elif has_quantity or not _is_remark(record, symbol):
        tally.add(record, identify(record, asset_class), account)


def without_repeats(records: Sequence[Record], tally: Tally) -> list[Record]:
    """Without the tax lots that a summary row adds up."""

    def holding(record: Record) -> tuple[str, ...]:
        parts = map(record.text, ("account", "expiry", "strike", "right"))
        return (symbol_of(record), *parts)

    summed = {holding(record) for record in records if not _is_lot(record)}
    kept = [
        record
        for record in records
        if not (_is_lot(record) and summed and (holding(record) in summed or not symbol_of(record)))
    ]
    if len(kept) < len(records):
        tally.assume("tax lots are left out where a summary row adds them up")
    return kept


def _is_lot(record: Record) -> bool:
    """Where the level of detail is left out, only lots have a time of opening."""
    detail = record.text("detail").upper()
    return detail == "LOT" if detail else bool(record.text("opened"))


def _latest(records: list[Record], tally: Tally) -> list[Record]:
    """A report over a period lists the book again for each day."""
    order: DateOrder | None = "month_first" if tally.layout != "a table" else None
    days = [record.day("date", order) if _is_dated(record) else None for record in records]
    if not (distinct := set(filter(None, days))):
        return records
    tally.day = max(distinct)
    if len(distinct) > 1:
        tally.notes.warn(
            f"{tally.name} has positions as of {len(distinct)} dates; only those of the last, "
            f"{tally.day}, are read"
        )
    return [record for record, day in zip(records, days, strict=True) if day in (None, tally.day)]


def _is_dated(record: Record) -> bool:
    return bool(record.text("date") and record.text("quantity"))


def is_total(record: Record) -> bool:
    symbol = tidy(symbol_of(record))
    if not record.text("quantity") and re.search(r"\b(SUB)?TOTALS?:?$", symbol):
        return True
    labels: Iterable[str] = [symbol] if symbol else map(tidy, record.row.cells)
    return any(map(_TOTAL.fullmatch, labels))


def _is_cash(record: Record, symbol: str) -> bool:
    """CASH and USD are tickers too, and Fidelity's type `Cash` means only "not on margin"."""
    asset_class = tidy(record.text("kind") or record.text("type"))
    if symbol in _CASH_OR_TICKER:
        is_priced = record.gives("mark") and record.number("mark") != 1
        is_shares = is_priced or kinds.kind_of_class(asset_class) == kinds.SHARES
        return not (record.text("quantity") and is_shares)
    if _CASH.fullmatch(symbol) or kinds.is_money_fund(symbol):
        return True
    if not re.search(r"^CASH|MONEY MARKET", asset_class):
        return False
    if not record.text("quantity"):
        return not read_ticker(symbol) or bool(record.text("kind"))
    return (
        "MONEY MARKET" in asset_class and record.text("mark") != "" and record.number("mark") == 1
    )


def _is_remark(record: Record, symbol: str) -> bool:
    """Whether a row without a quantity is a heading, small print or an unlabelled total."""
    if not symbol or (len(record.row.filled) == 1 and kinds.kind_of_class(symbol)):
        return True
    if is_amount(record.text("value")) and record.gives("value"):
        return False
    is_word = re.fullmatch("[A-Z][a-z]{3,}", symbol_of(record)) and len(record.row.filled) == 1
    return bool(is_word) or identify(record).unplaceable == kinds.NOT_UNDERSTOOD


def _require_one_of_each(section: Section) -> None:
    for name in ("symbol", "quantity"):
        titles = [short_name(section.header.cells[n]) for n in section.columns.get(name, [])]
        if titles and titles.count(titles[0]) > 1:
            raise InputError(
                f"{section.header.place}: two columns are called {section.title(name)!r}; remove "
                "or rename one"
            )
