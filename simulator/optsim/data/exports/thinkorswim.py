"""thinkorswim's position statement, and the positions in its account statement."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from optsim.data.exports import kinds
from optsim.data.exports.grid import Grid, is_amount
from optsim.data.exports.identity import Identity
from optsim.data.exports.sections import Record, Section
from optsim.data.exports.spellings import contract_from, read_option, read_ticker, tidy
from optsim.data.exports.tables import is_total, position_sections, read_row
from optsim.data.exports.tally import Tally
from optsim.data.symbols import WEEKLY_ROOTS
from optsim.foundation.errors import InputError

_POSITION_TITLE = re.compile("Position Statement for ", re.IGNORECASE)
_ACCOUNT_TITLE = re.compile("Account Statement for .* since ", re.IGNORECASE)
_OPTION = re.compile(
    r"(?P<size>\d+(?:/\d+)?) (?P<before>.*?)(?P<day>\d\d?) (?P<month>[A-Z]{3}) (?P<year>\d\d) "
    r"(?P<after>.*?)(?P<strike>[\d,]*\.?\d+) (?P<right>CALL|PUT)(?P<last>.*)"
)
_TICKER = re.compile(r"[$.]?[A-Z][A-Z0-9]{0,4}([./ ]([A-Z]|[Pp][Rr]?[A-Z]|WS))?(:\w+)?")
_SERIES = re.compile(r"[(\[](WEEKLYS?|QUARTERLYS?|EOM|AM|PM|WK\d|[A-Z]+DAY)[)\]]")
_LIKE_AN_OPTION = re.compile(r"\d.* (CALL|PUT)\b.*")
_SPREAD = re.compile(
    r"VERTICAL|CALENDAR|DIAGONAL|STRADDLE|STRANGLE|BUTTERFLY|(IRON )?CONDOR|COMBO|CUSTOM|SINGLE"
)
_OPTION_ON = {kinds.FUTURE: kinds.FUTURES_OPTION}
_SUMMARY = re.compile(
    r"(SUB|OVERALL )?TOTALS?:?|OVERALL P/L.*|BP ADJUSTMENT|.* BP|AVAILABLE DOLLARS|NET LIQ\w* VALUE"
)


def is_position_statement(sections: Sequence[Section]) -> bool:
    """Its columns are the user's choice, and its title may have been cut off."""
    for section in sections:
        if tidy(section.title("symbol")) == "INSTRUMENT" and section.has("quantity"):
            titled = any(_POSITION_TITLE.match(row.filled[0]) for row in section.grid.rows[:9])
            names = (tidy(record.text("symbol")) for record in section.records())
            if titled or "Mrk Chng" in section.header.cells or any(map(_OPTION.fullmatch, names)):
                return True
    return False


def is_account_statement(grid: Grid, sections: Sequence[Section]) -> bool:
    titled = any(_ACCOUNT_TITLE.match(row.filled[0]) for row in grid.rows[:9])
    return titled or any(
        (s.heading, s.title("option")) == ("Options", "Option Code") for s in sections
    )


def read_position_statement(sections: Sequence[Section], tally: Tally) -> None:
    """Each of the user's groups has a header of its own."""
    for section in position_sections(sections, tally):
        for head, members in _by_underlying(_without_summary(section, tally)):
            _read_underlying(head, members, tally)


def read_account_statement(sections: Sequence[Section], tally: Tally) -> None:
    """A section's heading says what it holds, and the next heading ends it."""
    for section in sections:
        if section.lists_positions and not section.heading.startswith(("Profits", "Account")):
            for record in takewhile(_is_no_heading, section.records()):
                if not is_total(record):
                    read_row(record, tally, asset_class=section.heading)


def _is_no_heading(record: Record) -> bool:
    return len(record.row.filled) > 1 or record.row.filled[0].isupper()


def _without_summary(section: Section, tally: Tally) -> Iterator[Record]:
    """The figures at the foot are a label and an amount, whatever the columns above them."""
    for record in section.records():
        filled = record.row.filled
        label, *amounts = map(tidy, filled[::-1] if record.text("symbol") == filled[-1] else filled)
        if label.startswith("CASH & SWEEP"):
            try:
                tally.add_cash(section.grid.number(",".join(amounts)))
            except ValueError as complaint:
                raise InputError(f"{record.row.place}, column 2: the cash {complaint}") from None
        elif record.text("mark") or not _is_summary(label, amounts):
            yield record


def _is_summary(label: str, amounts: list[str]) -> bool:
    is_money = len(amounts) == 1 and "$" in amounts[0] and is_amount(amounts[0])
    return bool(_SUMMARY.fullmatch(label)) or (is_money and not _is_ticker(label))


def _by_underlying(records: Iterable[Record]) -> list[tuple[Record, list[Record]]]:
    """Each ticker's row, with the rows of positions below it.

    A row that holds nothing starts a group even if its ticker is odd, or the options below it
    would be taken for those of the ticker before.
    """
    groups: list[tuple[Record, list[Record]]] = []
    for record in records:
        name = record.text("symbol")
        holds = record.text("quantity") or record.text("mark") or _LIKE_AN_OPTION.match(tidy(name))
        head = groups[-1][0] if groups and not groups[-1][1] else None
        if _is_ticker(name) and not (head and _is_company(record, head)):
            groups.append((record, []))
        elif holds and groups:
            groups[-1][1].append(record)
        elif holds:
            raise record.error("symbol", "has no ticker's row above it; export the file again")
        elif name and not _SPREAD.fullmatch(tidy(name)):
            groups.append((record, []))
    return groups


def _is_ticker(name: str) -> bool:
    is_code = " " not in name and kinds.kind_of_symbol(name)
    return bool(is_code or _TICKER.fullmatch(name)) and not _SPREAD.fullmatch(name)


def _is_company(record: Record, head: Record) -> bool:
    """A company's name may be one short word, and look like the next ticker."""
    is_word = record.text("quantity") and not kinds.kind_of_symbol(record.text("symbol"))
    awaited = _is_ticker(head.text("symbol")) and not head.text("quantity")
    return bool(is_word and awaited) or _repeats(head, record)


def _repeats(head: Record, record: Record) -> bool:
    """A ticker with a single position shows that position in its own row too."""
    same_mark = head.text("mark") in ("", record.text("mark"))
    return same_mark and record.text("quantity") == head.text("quantity") != ""


def _read_underlying(head: Record, members: list[Record], tally: Tally) -> None:
    """The first row that is no option holds the shares. Failing that, the ticker's own may."""
    name = head.text("symbol")
    ticker = read_ticker(name.partition(":")[0])
    kind = kinds.kind_of_symbol(name) or ("" if ticker else kinds.NOT_UNDERSTOOD)
    ticker = tidy(name) if kind else ticker
    options = [_option(record, ticker, kind) for record in members]
    if head.text("quantity"):
        if all(options) and not (len(members) == 1 and _repeats(head, members[0])):
            tally.add(head, Identity(name, ticker, unplaceable=kind))
    elif not members and len(head.row.filled) > 1:
        tally.notes.warn(
            f"{head.row.place}: the row has no positions below it; if they are folded away in "
            "thinkorswim, unfold them and export again"
        )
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
            return replace(unplaced, unplaceable=_OPTION_ON.get(kind, kind))
        if spelt := read_option(symbol):
            if reason := kinds.kind_of_root(spelt.contract.root):
                return replace(unplaced, unplaceable=reason)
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
