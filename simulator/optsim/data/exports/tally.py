"""Positions, prices and cash, gathered row by row."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from datetime import date
from math import isnan, log, nan

from optsim.data.exports.export import Export, Line
from optsim.data.exports.grid import is_amount
from optsim.data.exports.identity import Identity
from optsim.data.exports.sections import Record
from optsim.foundation.notes import Notes

_USUAL_MULTIPLIER = 100
_SIGNS = {"LONG": 1, "L": 1, "BUY": 1, "B": 1, "BOUGHT": 1, "BTO": 1}
_SIGNS |= {"SHORT": -1, "S": -1, "SELL": -1, "SOLD": -1, "STO": -1}


@dataclass
class Tally:
    """An export in the making."""

    name: str
    notes: Notes
    layout: str = "a table"
    day: date | None = None
    cash: float | None = None
    lines: list[Line] = field(default_factory=list)
    spots: dict[str, float] = field(default_factory=dict)
    accounts: set[Hashable] = field(default_factory=set)
    """Kept only to be counted."""

    def assume(self, assumption: str) -> None:
        self.notes.assume(f"{self.name}: {assumption}")

    def add_cash(self, amount: float) -> None:
        if not isnan(amount):
            self.cash = (self.cash or 0.0) + amount

    def add(self, record: Record, what: Identity, account: Hashable = "") -> None:
        """A row with a quantity of zero holds nothing, but may give its underlying's price."""
        record.require_fit()
        line = Line(
            record.row.place,
            what.symbol,
            what.underlying,
            what.contract,
            _quantity(record),
            currency=record.text("currency").upper(),
            unplaceable=what.unplaceable,
        )
        if not line.unplaceable:  # bonds and futures are priced in other units, such as 32nds
            line = self._priced(line, record, what.multiplier)
            spot = _first(_spot(record), nan) if line.contract else line.mark
            if spot > 0 and not (line.contract and line.underlying in self.spots):
                self.spots[line.underlying] = spot
        if line.quantity:
            self.lines.append(line)
            self.accounts.add(account)

    def export(self) -> Export:
        accounts = max(len(self.accounts), 1)
        if accounts > 1:
            self.assume(f"the positions of {accounts} accounts are taken as one book")
        lines = tuple(self.lines)
        return Export(self.name, self.layout, lines, self.spots, self.day, self.cash, accounts)

    def _priced(self, line: Line, record: Record, multiplier: float) -> Line:
        multiplier = _first(record.number("multiplier"), multiplier, nan)
        size = _first(multiplier, _USUAL_MULTIPLIER) if line.contract else 1
        units = abs(line.quantity) * size or nan
        bid, ask, own, value = (abs(record.number(n)) for n in ("bid", "ask", "mark", "value"))
        marks = [own, round((bid + ask) / 2, 10) if bid <= ask else nan, value / units]
        marks += [] if line.contract else [_spot(record)]
        mark = _first(*marks, 0.0 if 0 in marks else nan)
        cost = self._cost(record, units, mark)
        from_total = not _first(*marks[:2], 0) and mark > 0
        from_total |= not record.gives("unit_cost") and record.gives("total_cost")
        if from_total and line.contract and isnan(multiplier):
            self.assume(f"an option's value or total cost is for {size} units a contract")
        return replace(line, mark=mark, bid=bid, ask=ask, cost=cost, multiplier=multiplier)

    def _cost(self, record: Record, units: float, mark: float) -> float:
        """A column called just `Cost` is for a unit or for all, whichever is nearer the mark."""
        each, total = abs(record.number("unit_cost")), abs(record.number("total_cost"))
        if each > 0 or total > 0 or not record.gives("cost"):
            return _first(each, total / units, nan)
        cost = abs(record.number("cost"))
        is_total = self.layout == "tastytrade" or (
            mark > 0 and abs(log(cost / units / mark)) < abs(log(cost / mark))
        )
        if units != 1:
            meaning = "a whole position" if is_total else "one share or unit of the underlying"
            self.assume(
                f"column {record.section.title('cost')!r} is taken as the cost of {meaning}"
            )
        return cost / units if is_total else cost


def _first(*choices: float) -> float:
    """The first above zero, or else the last."""
    return next((choice for choice in choices if choice > 0), choices[-1])


def _spot(record: Record) -> float:
    in_underlying = is_amount(record.text("underlying")) and not record.text("spot")
    return record.number("underlying" if in_underlying else "spot")


def _quantity(record: Record) -> float:
    if isnan(quantity := record.number("quantity")):
        raise record.error(
            "quantity", "stands where a quantity is needed; fill it in or remove the row"
        )
    side = re.split(r"[ _]", record.text("side").upper())[0]
    if side and side not in _SIGNS and side not in ("C", "P", "CALL", "PUT") and quantity:
        raise record.error("side", "is not a side; write long or short")
    if _SIGNS.get(side) == 1 and quantity < 0:
        raise record.error("side", "contradicts the negative quantity; correct one of them")
    others = [text.upper() for text in record.texts("type") + record.texts("quantity")]
    return -abs(quantity) if _SIGNS.get(side) == -1 or "SHORT" in others else quantity
