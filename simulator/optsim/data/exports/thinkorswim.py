"""thinkorswim's position statement, and the positions in its account statement."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from optsim.data.exports import kinds
from optsim.data.exports.grid import Grid, is_amount
from optsim.data.exports.identity import WEEKLY_ROOTS, Identity
from optsim.data.exports.sections import Record, Section
from optsim.data.exports.spellings import contract_from, read_option, read_ticker, tidy
from optsim.data.exports.tables import read_row
from optsim.data.exports.tally import Tally
from optsim.foundation.errors import InputError

_OPTION = re.compile(
    r"(?P<size>\d+(?:/\d+)?) (?P<before>.*?)(?P<day>\d\d?) (?P<month>[A-Z]{3}) (?P<year>\d\d) "
    r"(?P<after>.*?)(?P<strike>[\d,]*\.?\d+) (?P<right>CALL|PUT)(?P<last>.*)"
)
_SERIES = re.compile(r"[(\[](WEEKLYS?|QUARTERLYS?|EOM|AM|PM|WK\d|[A-Z]+DAY)[)\]]")
_LIKE_AN_OPTION = re.compile(r"\d.* (CALL|PUT)\b.*")
_SPREAD = re.compile(
    r"VERTICAL|CALENDAR|DIAGONAL|STRADDLE|STRANGLE|BUTTERFLY|(IRON )?CONDOR|COMBO|CUSTOM|SINGLE"
)
_SUMMARY = re.compile(
    r"(SUB|OVERALL )?TOTALS?:?|OVERALL P/L.*|BP ADJUSTMENT|.* BP|AVAILABLE DOLLARS|NET LIQ\w* VALUE"
)


def is_position_statement(sections: Sequence[Section]) -> bool:
    """Its columns are the user's choice, and its title may have been cut off."""
    for section in sections:
        if tidy(section.title("symbol")) == "INSTRUMENT" and section.has("quantity"):
            titled = any(_is_title(row.filled[0], "POSITION") for row in section.grid.rows[:9])
            names = (tidy(record.text("symbol")) for record in section.records())
            if titled or "Mrk Chng" in section.header.cells or any(map(_OPTION.fullmatch, names)):
                return True
    return False


def is_account_statement(grid: Grid, sections: Sequence[Section]) -> bool:
    titled = any(_is_title(row.filled[0], "ACCOUNT") for row in grid.rows[:9])
    return titled or any(s.title("option") == "Option Code" and s.heading for s in sections)


def read_position_statement(sections: Sequence[Section], tally: Tally) -> None:
    """Each of the user's groups has a header of its own."""
    for section in sections:
        records = list(_without_summary(section, tally)) if section.lists_positions else []
        for head, members in _by_underlying(records):
            _read_underlying(head, members, tally)


def read_account_statement(sections: Sequence[Section], tally: Tally) -> None:
    """A section's heading says what it holds, and the next heading ends it."""
    for section in sections:
        if section.lists_positions and not section.heading.startswith(("Profits", "Account")):
            for record in takewhile(lambda r: len(r.row.filled) > 1, section.records()):
                read_row(record, tally, asset_class=section.heading)


def _is_title(text: str, statement: str) -> bool:
    return tidy(text).startswith(f"{statement} STATEMENT FOR")


def _without_summary(section: Section, tally: Tally) -> Iterator[Record]:
    """The figures at the foot are a label and an amount, whatever the columns above them."""
    for record in section.records():
        label, *amounts = map(tidy, record.row.filled)
        if label.startswith("CASH & SWEEP"):
            try:
                tally.add_cash(section.grid.number(",".join(amounts)))
            except ValueError as complaint:
                raise InputError(f"{record.row.place}, column 2: the cash {complaint}") from None
        elif not (_SUMMARY.fullmatch(label) or (len(amounts) == 1 and _is_money(label, *amounts))):
            yield record


def _is_money(label: str, amount: str) -> bool:
    return " " in label and "$" in amount and is_amount(amount)


def _by_underlying(records: Sequence[Record]) -> list[tuple[Record, list[Record]]]:
    """A ticker's row, with those below it. Straight below it, a ticker is the company's name."""
    groups: list[tuple[Record, list[Record]]] = []
    for record in records:
        name, held = record.text("symbol"), record.text("quantity")
        awaited = groups and not groups[-1][1] and not groups[-1][0].text("quantity")
        if _is_symbol(name) and not (held and awaited):
            groups.append((record, []))
        elif held and not groups:
            raise record.error("symbol", "has no underlying's row above it; export the file again")
        elif held or _LIKE_AN_OPTION.fullmatch(tidy(name)):
            groups[-1][1].append(record) if groups else None
    return groups


def _is_symbol(name: str) -> bool:
    one_word = " " not in name and not _SPREAD.fullmatch(tidy(name))
    return one_word and bool(read_ticker(name) or kinds.kind_of_symbol(name))


def _read_underlying(head: Record, members: list[Record], tally: Tally) -> None:
    """The first row that is no option holds the shares. Failing that, the ticker's own may."""
    name = head.text("symbol")
    kind = kinds.kind_of_symbol(name)
    ticker = tidy(name) if kind else read_ticker(name)
    options = [_option(record, ticker, kind) for record in members]
    if head.text("quantity") and all(options):
        tally.add(head, Identity(name, ticker, unplaceable=kind))
    has_shares = False
    for record, option in zip(members, options, strict=True):
        symbol = record.text("symbol")
        is_other = has_shares or not symbol or _SPREAD.fullmatch(tidy(symbol))
        reason = kind or (kinds.NOT_UNDERSTOOD if is_other else "")
        tally.add(record, option or Identity(symbol, ticker, unplaceable=reason))
        has_shares |= not option and not reason


def _option(record: Record, ticker: str, kind: str) -> Identity | None:
    symbol = record.text("symbol")
    unplaced = Identity(symbol, ticker, unplaceable=kinds.NOT_UNDERSTOOD)
    try:
        if kind and _LIKE_AN_OPTION.search(tidy(symbol)):
            return replace(unplaced, unplaceable=kinds.FUTURES_OPTION)
        if spelt := read_option(symbol):
            return Identity(symbol, ticker, spelt.contract)
        if not (found := _OPTION.fullmatch(tidy(symbol))):
            return unplaced if _LIKE_AN_OPTION.fullmatch(tidy(symbol)) else None
        marks = found["before"] + found["after"] + found["last"]
        if found["size"] != "100" or _SERIES.sub("", marks).strip():
            return replace(unplaced, unplaceable=kinds.ADJUSTED)
        contract = contract_from(found.groupdict() | {"root": _root(ticker, marks)})
    except ValueError as complaint:
        raise record.error("symbol", str(complaint)) from None
    return Identity(symbol, ticker, contract, multiplier=100.0)


def _root(ticker: str, marks: str) -> str:
    """An index's weeklies and quarterlies settle on the close, but those of VIX on the open."""
    if ticker not in WEEKLY_ROOTS or not marks.strip():
        return ""
    on_the_open = "[AM]" in marks or "(AM)" in marks
    is_monthly = on_the_open and not (ticker == "VIX" and "WEEKLY" in marks)
    return ticker if is_monthly else WEEKLY_ROOTS[ticker]
