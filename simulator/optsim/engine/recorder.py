"""The rows that a desk writes at the end of each tick."""

import math
from typing import Any

from optsim.account.broker import Broker
from optsim.account.ledger import major
from optsim.foundation.notes import Notes
from optsim.instruments.contract import Contract
from optsim.instruments.time import stamp
from optsim.risk.attribution import Attribution
from optsim.risk.book import book_of, greeks_of

Row = tuple[Any, ...]


class Recorder:
    def __init__(self, name: str, broker: Broker, notes: Notes) -> None:
        self.attribution = Attribution(broker)
        self.equity: list[Row] = []
        self.shares: list[Row] = []
        self.positions: list[Row] = []
        self._name, self._account, self._notes = name, broker.account, notes
        self._was_negative = False

    def record(self) -> None:
        """Recording a tick again replaces its rows."""
        account, moment = self._account, self._account.moment
        now, equity = moment.instant, account.equity
        for rows in (self.equity, self.shares, self.positions):
            while rows and rows[-1][0] == now:
                rows.pop()
        greeks = greeks_of(book_of(account, account.quantities()))
        margin = account.requirement().maintenance
        self.equity.append((now, equity, account.cash, margin, moment.spot, *greeks))
        self.shares.append((now, *self.attribution.this_tick()))
        for (owner, held), position in account.positions.items():
            worth = account.value((owner, held))
            basis, vol = self._basis(held) if isinstance(held, Contract) else ("spot", math.nan)
            value, profit = (
                major(worth - position.carried),
                major(worth - position.cost - position.fees),
            )
            price = account.price(held)
            self.positions.append(
                (now, owner, held, position.quantity, price, basis, vol, value, profit)
            )
        if equity < -0.005 and not self._was_negative:
            self._was_negative = True
            self._notes.warn(f"{self._name}: equity went negative at {stamp(now)}")

    def _basis(self, contract: Contract) -> tuple[str, float]:
        mark, now = self._account.mark(contract), self._account.moment.instant
        if mark.stale:
            self._notes.warn(
                f"{self._name}: {contract} had no usable quote at {stamp(now)} and was marked by "
                f"its {mark.basis}",
                (self._name, "stale"),
            )
        if math.isnan(mark.vol):
            self._notes.warn(
                f"{self._name}: no implied volatility was found for {contract} at {stamp(now)}, so "
                "its greeks are those of its intrinsic value",
                (self._name, "no vol"),
            )
        return mark.basis, mark.vol
