"""Interactive Brokers' activity statement and Flex queries, whose rows say what they belong to."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from optsim.data.exports.grid import Grid, Row
from optsim.data.exports.identity import identify, symbol_of
from optsim.data.exports.sections import Record, Section, split_sections
from optsim.data.exports.spellings import read_ticker, tidy
from optsim.data.exports.tables import without_repeats
from optsim.data.exports.tally import Tally
from optsim.data.exports.titles import last_date_in
from optsim.foundation.errors import InputError

_ENVELOPE = ("BOF", "BOA", "BOS", "EOA", "EOF", "MSG")  # and EOS, which is a ticker too
_POSITIONS, _CASH = "POST", "CRTT"  # the codes of two sections of a Flex query


def is_activity_statement(grid: Grid) -> bool:
    return any(row.cell(1).title() == "Header" and row.cell(2) for row in grid.rows[:20])


def has_envelope(grid: Grid) -> bool:
    """Whether a Flex query has header and trailer records, or a code before each row."""
    return any(map(_code_of, grid.rows[:20]))


def read_activity_statement(grid: Grid, tally: Tally) -> None:
    """A file may hold one statement after another, one for each account."""
    statements = _statements(grid)
    if not any(s.heading.endswith("Open Positions") for sections in statements for s in sections):
        raise InputError(
            f"{tally.name} has no section called Open Positions; make the statement again with "
            "that section, in English"
        )
    for number, sections in enumerate(statements):
        underlyings = _underlyings(sections)
        records = [r for r in _records(sections, "Open Positions") if not _is_total(r)]
        for record in without_repeats(records, tally):
            what = identify(record)
            if what.contract:
                what = replace(what, underlying=underlyings.get(tidy(what.symbol), what.underlying))
            tally.add(record, what, record.text("account") or number)
        _read_cash(sections, tally)
        for record in _records(sections, "Statement"):
            if record.row.cell(2) == "Period":
                tally.day = last_date_in(", ".join(record.row.cells[3:]))


def flex_sections(grid: Grid, tally: Tally) -> list[Section]:
    """Those of open positions and of cash, without the records that wrap them."""
    rows: list[Row] = []
    code = ""
    for row in grid.rows:
        code = _code_of(row) or code
        if row.cell(0) == "BOF" and not code:
            tally.day = last_date_in(row.cell(5))
        is_envelope = row.cell(0) in _ENVELOPE or row.cells[:2] == ["EOS", code]
        if code in (_POSITIONS, _CASH) and not is_envelope:
            rows.append(_without_code(row))
    return split_sections(grid, (row for row in rows if row.cells))


def read_flex_cash(sections: Sequence[Section], tally: Tally) -> None:
    """Each currency has a row, and another adds them up in the account's base currency."""
    records = [r for section in sections if section.has("cash") for r in section.records()]
    summaries = [r for r in records if any(c.upper().startswith("BASE") for c in r.row.cells)]
    latest = {(r.text("account"), r.text("currency")): r for r in summaries or records}
    for (_, currency), record in latest.items():
        tally.add_cash(record.number("cash"), "" if summaries else currency)


def _code_of(row: Row) -> str:
    """That of the section which the row starts, if it does."""
    starts = row.cell(0) in ("BOS", "HEADER") and re.fullmatch("[A-Z]{4}", row.cell(1))
    return row.cell(1) if starts else ""


def _without_code(row: Row) -> Row:
    return replace(row, cells=row.cells[2:]) if row.cell(0) in ("HEADER", "DATA") else row


def _statements(grid: Grid) -> list[list[Section]]:
    statements: list[list[Section]] = [[]]
    for row in grid.rows:
        name, role = row.cell(0).title(), row.cell(1).title()
        section = next((s for s in reversed(statements[-1]) if s.heading == name), None)
        if role == "Header":
            if section and name in ("Statement", "Account Information"):
                statements.append([])
            statements[-1].append(Section(grid, row, name))
        elif role == "Data" and section:
            section.rows.append(row)
        elif name.endswith("Open Positions") and role not in ("Total", "Subtotal", "Notes"):
            raise InputError(
                f"{row.place}: the row is neither data below a header nor a total; make the "
                "statement again"
            )
    return statements


def _records(sections: Sequence[Section], name: str) -> Iterator[Record]:
    """Some statements part the `Long Open Positions` from the `Short Open Positions`."""
    return (r for section in sections if section.heading.endswith(name) for r in section.records())


def _is_total(record: Record) -> bool:
    return "Total" in record.row.cell(2) or not (symbol_of(record) or record.text("quantity"))


def _underlyings(sections: Sequence[Section]) -> dict[str, str]:
    return {
        tidy(record.text(name)): ticker
        for record in _records(sections, "Financial Instrument Information")
        if (ticker := read_ticker(record.text("underlying")))
        for name in ("symbol", "description")
    }


def _read_cash(sections: Sequence[Section], tally: Tally) -> None:
    """The first row of ending cash is that of all currencies together."""
    for name, label, title in (
        ("Cash Report", "Ending Cash", "Total"),
        ("Net Asset Value", "Cash", "Current Total"),
    ):
        records = [r for r in _records(sections, name) if r.row.cell(2) == label]
        if records and title in records[0].section.header.cells:
            record = next((r for r in records if "Base" in r.row.cell(3)), records[0])
            titles = ["Ending Cash" if t == title else t for t in record.section.header.cells]
            header = replace(record.section.header, cells=titles)
            tally.add_cash(
                Record(replace(record.section, header=header), record.row).number("cash")
            )
            tally.assume("the cash is that of all currencies, in the account's base currency")
            return
