"""Runs a hedge rule in a replay."""

import math

import numpy as np

from optsim.account.broker import Broker
from optsim.account.orders import Order
from optsim.account.position import DUST
from optsim.engine.tenure import Tenure
from optsim.errors import InputError
from optsim.instruments.contract import UNDERLYING, Contract, Instrument
from optsim.instruments.time import YEAR
from optsim.notes import Notes
from optsim.pricing.estimators import SESSIONS_PER_YEAR
from optsim.risk.book import Book, book_of
from optsim.risk.hedging import HedgeRule, HedgeState, checked_target


class Hedger:
    def __init__(self, rule: HedgeRule, broker: Broker, tenure: Tenure, notes: Notes) -> None:
        self._pristine, self._tenure, self._notes = rule, tenure, notes
        self._broker, self._account = broker, broker.account
        self._rule, self._position = rule, -1
        self._start, self._ticks = self._account.moment.instant, -1

    def rebalance(self) -> None:
        """Once a tick."""
        self._ticks += 1
        if not self._account.moment.spot_is_live:
            return
        book = self._book()
        if not book.legs:
            self.unwind()
            return
        if self._position != self._tenure.number:
            self._rule, self._position = self._pristine._fresh(), self._tenure.number
        elapsed = (self._account.moment.instant - self._start) / YEAR
        state = HedgeState(
            held=np.array([self._committed().get(UNDERLYING, 0.0)], dtype=float),
            step=self._tenure.step,
            rate=self._account.moment.rate,
            cost=self._broker.terms.underlying_cost,
            dt=elapsed / self._ticks if self._ticks else 1 / SESSIONS_PER_YEAR,
            traded=self._tenure.traded,
            _book=book,
            _pnl=self._tenure.pnl,
        )
        target, lot = checked_target(self._rule, state).item(), self._account.product.underlying_lot
        self._trade_to(UNDERLYING, round(target / lot) * lot if lot else target)

    def unwind(self) -> None:
        for instrument, held in self._committed().items():
            if self._broker.can_trade(instrument, -held):
                self._trade_to(instrument, 0.0)

    def _book(self) -> Book:
        held = self._account.quantities("strategy")
        book = book_of(self._account, held)
        if self._pristine.vol != "implied":
            book = book.at_vol(self._pristine.vol)
        contracts = [leg for leg in held if isinstance(leg, Contract)]
        if self._pristine.greeks == "quoted":
            deltas = (
                leg.units * self._quoted_delta(contract, float(leg.greeks.delta))
                for contract, leg in zip(contracts, book.legs, strict=True)
            )
            vars(book)["delta"] = np.array([sum(deltas) + book.underlying])
        return book

    def _quoted_delta(self, contract: Contract, modelled: float) -> float:
        quoted = self._account.mark(contract).quoted_delta
        if math.isnan(quoted):
            self._notes.warn(f"{contract} has no quoted delta; the model's is used", "quoted delta")
            return modelled
        if not -0.02 <= quoted * (1 if contract.is_call else -1) <= 1.02:
            raise InputError(
                f"the quoted delta of {contract} is {quoted:g}; `greeks: quoted` needs 0 to 1 for "
                "calls and -1 to 0 for puts, so rescale the column or use the model's greeks"
            )
        return quoted

    def _committed(self) -> dict[Instrument, float]:
        """The hedge in hand, with the orders that are still on their way."""
        held = self._account.quantities("hedge")
        for order in self._broker.resting:
            if order.origin == "hedge":
                for leg, quantity in order.legs.items():
                    held[leg] = held.get(leg, 0.0) + quantity
        return held

    def _trade_to(self, instrument: Instrument, target: float) -> None:
        change = target - self._committed().get(instrument, 0.0)
        if abs(change) >= DUST:
            self._broker.submit(Order({instrument: change}, origin="hedge"))
