"""Positions, their marks, and the ledger that every change to them goes through."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from optsim.account.ledger import Ledger, major, minor
from optsim.account.margin import Holding, MarginBook, MarginModel, Requirement
from optsim.account.orders import describe
from optsim.account.position import DUST, Closed, Owner, Position
from optsim.account.terms import AccountTerms
from optsim.foundation.errors import InputError, PluginError
from optsim.foundation.plugin import guarded
from optsim.instruments.contract import UNDERLYING, Contract, Future, Instrument
from optsim.instruments.time import YEAR
from optsim.market.chain import Chain
from optsim.market.feed import Feed
from optsim.market.marks import Mark, mark
from optsim.market.moment import Moment
from optsim.pricing.arrays import Floats

Quantities = Mapping[Instrument, float]

_NOTHING = Requirement(0.0, 0.0)


class RoundTrip(NamedTuple):
    owner: Owner
    instrument: Instrument
    closed: int
    closed_by: str
    part: Closed
    multiplier: float


class Account:
    """The cash and positions of one strategy and its hedge."""

    def __init__(
        self,
        feed: Feed,
        terms: AccountTerms,
        margin: MarginModel | None,
        first: Chain,
        assume: Callable[[str], None],
    ) -> None:
        self.product = feed.product
        self.margin_model = margin
        self.chain = first
        self.ledger = Ledger()
        self.positions: dict[tuple[Owner, Instrument], Position] = {}
        self.round_trips: list[RoundTrip] = []
        self._feed, self.terms, self._assume = feed, terms, assume
        self._multipliers: dict[tuple[str, date], float] = {}
        self._marks: dict[Contract, Mark] = {}
        self._last_marks: dict[Contract, Mark] = {}
        self._requirements: dict[frozenset[tuple[Instrument, float]], Requirement] = {}
        cash = minor(terms.cash)
        self.ledger.post(self.moment.instant, "opening cash", cash=cash, capital=-cash)

    @property
    def moment(self) -> Moment:
        return self.chain._moment

    @property
    def cash(self) -> float:
        return self.ledger.balance("cash")

    @property
    def equity(self) -> float:
        """Cash plus marked positions."""
        held = sum(self.value(key) - position.carried for key, position in self.positions.items())
        return self.cash + major(held)

    def quantities(self, owner: Owner | None = None) -> dict[Instrument, float]:
        """One owner's positions, or the net of both."""
        net: dict[Instrument, float] = {}
        for (holder, instrument), position in self.positions.items():
            if owner in (None, holder):
                net[instrument] = net.get(instrument, 0) + position.quantity
        return {instrument: held for instrument, held in net.items() if abs(held) >= DUST}

    def units(self, instrument: Instrument) -> float:
        """Of the underlying in one lot. An expiry keeps its multiplier while it is held."""
        if not isinstance(instrument, Contract):
            return 1
        series = (instrument.root, instrument.expiry)
        if series not in self._multipliers:
            self._multipliers[series] = self.product.multiplier_of(*series, self.moment.day)
        return self._multipliers[series]

    def mark(self, contract: Contract) -> Mark:
        if contract not in self._marks:
            self._marks[contract] = mark(contract, self.chain, self._last_marks.get(contract))
        return self._marks[contract]

    def price(self, instrument: Instrument) -> float:
        if isinstance(instrument, Future):
            return self.chain._forward(instrument.root, instrument.expiry)
        return self.mark(instrument).price if isinstance(instrument, Contract) else self.moment.spot

    def exposure(self, quantities: Quantities) -> float:
        """The delta of all that is not an option, in units of the underlying."""
        return sum(
            quantity * (self.price(held) / self.moment.spot if isinstance(held, Future) else 1)
            for held, quantity in quantities.items()
            if not isinstance(held, Contract)
        )

    def value(self, key: tuple[Owner, Instrument]) -> int:
        return self._worth(key[1], self.positions[key].quantity, self.price(key[1]))

    def advance(self, chain: Chain) -> None:
        """Accrue interest and dividends up to the next tick, and take its prices."""
        before, now = self.moment, chain._moment.instant
        self._last_marks = {
            instrument: self.mark(instrument)
            for _, instrument in self.positions
            if isinstance(instrument, Contract)
        }
        self._multipliers = {(c.root, c.expiry): self.units(c) for c in self._last_marks}
        growth = self._feed.rate.integral(before.instant, now)
        if self.cash < 0:
            growth += self.terms.borrow_spread * (now - before.instant) / YEAR
        interest = minor(self.cash * math.expm1(growth))
        self.ledger.post(now, "interest", cash=interest, interest=-interest)
        if self.product.underlying == "spot" and (held := self.quantities().get(UNDERLYING)):
            paid = math.expm1(self._feed.dividend_yield.integral(before.instant, now))
            dividends = minor(held * before.spot * paid)
            self.ledger.post(now, "dividends", cash=dividends, dividends=-dividends)
        self.chain, self._marks, self._requirements = chain, {}, {}

    def pay_dividend(self, cash: float) -> None:
        """Receive this much for each share held, or pay it for each one short."""
        paid = minor(self.quantities().get(UNDERLYING, 0) * cash)
        self.ledger.post(self.moment.instant, f"dividend of {cash:g}", cash=paid, dividends=-paid)

    def pay_variation(self) -> None:
        """Settle the gains on futures in cash."""
        for key in self.positions:
            if self._is_future(key[1]):
                self._vary(self.positions[key], self.value(key))

    def trade(
        self,
        owner: Owner,
        instrument: Instrument,
        quantity: float,
        price: float,
        fee: float,
        why: str,
    ) -> None:
        """Book a fill or a settlement."""
        now, key = self.moment.instant, (owner, instrument)
        position = self.positions.setdefault(key, Position(now))
        value, fees, cost = self._worth(instrument, quantity, price), minor(fee), position.cost
        if closed := position.trade(now, quantity, value, fees):
            self.round_trips.append(
                RoundTrip(owner, instrument, now, why, closed, self.units(instrument))
            )
        is_future = self._is_future(instrument)
        self.ledger.post(
            now,
            f"{why}: {describe(instrument, quantity)} at {price:.10g}",
            positions=position.cost - cost,
            trading=value - (position.cost - cost),
            fees=fees,
            variation=-value if is_future else 0,
            cash=-fees if is_future else -value - fees,
        )
        if is_future:
            position.carried += value
            self._vary(position, self._worth(instrument, position.quantity, price))
        if not position.quantity:
            del self.positions[key]

    def requirement(self, change: Quantities | None = None) -> Requirement:
        """What the positions need, or would need after a change, at the present marks."""
        if self.margin_model is None:
            return _NOTHING
        net = self.quantities()
        for instrument, quantity in (change or {}).items():
            net[instrument] = net.get(instrument, 0) + quantity
        book = frozenset(item for item in net.items() if abs(item[1]) >= DUST)
        if book and book not in self._requirements:
            self._requirements[book] = self._ask(self.margin_model, dict(book))
        return self._requirements.get(book, _NOTHING)

    def maintenance(self, legs: Sequence[Instrument], books: Floats) -> Floats:
        """The requirements of other books: one to a row, with a column for each leg."""
        model, held = self.margin_model, self.quantities()
        if model is None or not model.takes_any_arrays:
            rows = (zip(legs, book, strict=True) for book in books.tolist())
            changes = ({leg: q - held.get(leg, 0) for leg, q in row} for row in rows)
            return np.array([self.requirement(change).maintenance for change in changes])
        book = self.margin_book(dict(zip(legs, books.T, strict=True)))
        answer = guarded(f"{type(model).__name__}.requirements", model.requirements, book)
        return np.broadcast_to(answer[1] * self.moment.margin_factor, len(books))

    def margin_book(self, net: Mapping[Instrument, Any]) -> MarginBook:
        """The quantities may be arrays."""
        options = []
        for contract in sorted(leg for leg in net if isinstance(leg, Contract)):
            held, mark = net[contract], self.mark(contract)
            lots = held.round() if isinstance(held, np.ndarray) else round(held)
            options.append(Holding(contract, lots, mark.price, mark.greeks, self.units(contract)))
        return MarginBook(
            options,
            self.exposure(net),
            self.moment.spot,
            self.product.nearest_multiplier(self.moment.day),
            self.product.margin_rate,
            futures=self.exposure({leg: q for leg, q in net.items() if self._is_future(leg)}),
            product=self.product.based_on,
            is_stock=self.product.american,
            assume=self._assume,
        )

    def _ask(self, model: MarginModel, net: dict[Instrument, float]) -> Requirement:
        if math.isnan(self.moment.spot):
            raise InputError(
                "margin needs the underlying's price; add an 'underlying' column or market.spot, "
                "or set account.margin to none"
            )
        label = f"{type(model).__name__}.requirement"
        answer = guarded(label, model.requirement, self.margin_book(net))
        if not (
            isinstance(answer, Requirement) and math.isfinite(answer.initial + answer.maintenance)
        ):
            raise PluginError(f"{label} must return a finite Requirement, not {answer!r}")
        factor = self.moment.margin_factor
        return Requirement(answer.initial * factor, answer.maintenance * factor, answer.groups)

    def _worth(self, instrument: Instrument, quantity: float, price: float) -> int:
        return minor(quantity * self.units(instrument) * price)

    def _is_future(self, instrument: Instrument) -> bool:
        if instrument == UNDERLYING:
            return self.product.underlying == "future"
        return isinstance(instrument, Future)

    def _vary(self, position: Position, value: int) -> None:
        gain, position.carried = value - position.carried, value
        self.ledger.post(self.moment.instant, "variation margin", cash=gain, variation=-gain)
