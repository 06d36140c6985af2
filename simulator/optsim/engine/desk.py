"""One strategy with its account, taken through the events of each tick in order."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from optsim.account.account import Account, Quantities
from optsim.account.broker import Broker
from optsim.account.margin import MarginModel
from optsim.account.orders import Order
from optsim.account.requirements import Requirements
from optsim.account.terms import AccountTerms, Execution
from optsim.data.rows import Rows
from optsim.engine.context import Context
from optsim.engine.events import (
    AlertEvent,
    ExpiryEvent,
    OrderEvent,
    QuoteEvent,
    SplitEvent,
    SpotEvent,
    TimerEvent,
)
from optsim.engine.hedger import Hedger
from optsim.engine.notebook import Notebook
from optsim.engine.overnight import carry_forward
from optsim.engine.recorder import Recorder
from optsim.engine.strategy import HANDLERS, Mandate, Strategy
from optsim.engine.supervisor import Supervisor
from optsim.engine.tenure import Tenure
from optsim.engine.timers import Timers
from optsim.foundation.errors import NoQuoteError, PluginError
from optsim.foundation.notes import Notes
from optsim.foundation.plugin import fresh, guarded
from optsim.instruments.contract import Contract, Instrument
from optsim.market.chain import Chain
from optsim.market.feed import Feed
from optsim.market.history import History
from optsim.market.tick import Tick

_MOST_REPLIES = 10_000


@dataclass(frozen=True)
class House:
    """What all desks of a run share."""

    feed: Feed
    account: AccountTerms
    margin: MarginModel | None
    execution: Execution
    seed: int
    history: History
    notes: Notes


class Desk:
    """A strategy with its account, its broker, its hedge and its alerts."""

    def __init__(self, mandate: Mandate, house: House, first: Tick) -> None:
        self.name = name = mandate.name
        self._history, self._notes = history, notes = house.history, house.notes
        self._warn = partial(_warn, notes, name)
        self.account = account = Account(house.feed, house.account, first)
        margin = Requirements(account, house.margin and fresh(house.margin), notes.assume)
        self.broker = broker = Broker(account, margin, house.execution)
        self._tenure = Tenure(account, house.feed)
        self._hedger = mandate.hedge and Hedger(
            mandate.hedge, broker, self._tenure, history, house.feed.jump_model, self._warn
        )
        self.supervisor = Supervisor(mandate, broker, house.account, self._tenure, history)
        self.recorder, self.notebook = Recorder(name, broker, notes), Notebook()
        self._timers = Timers(house.feed.product.calendar)
        rng = np.random.default_rng([house.seed, 1, zlib.crc32(name.encode())])
        self.context = Context(name, broker, history, rng, notes, self._timers, self.notebook)
        self._strategy = guarded("copying the strategy", fresh, mandate.strategy)
        self._labels = {h: f"{type(self._strategy).__name__}.{h}" for h in HANDLERS}
        self._has_rules = bool(mandate.hedge or mandate.alerts)
        self._hears_spot = type(self._strategy).on_spot is not Strategy.on_spot
        self.ticks: Rows = {}
        self.positions: Rows = {}
        """The recorder's columns, once the desk has finished."""

    def tick(self, tick: Tick) -> None:
        if tick is self.account.tick:
            self._call("on_start")
        elif self.account.can_step(tick):
            self.account.step(tick)
            if self.broker.blocked:
                self.supervisor.begin_tick()
            if self.broker.resting:
                self._try_resting()
        else:
            self._jump(tick)
        self._call_strategy(tick)
        if self._has_rules:
            self._tenure.update()
            if self._hedger:
                self._hedger.rebalance()
            self._tenure.note_entry()
        self._supervise()
        self.recorder.record()

    def finish(self) -> None:
        changes, tickets = self.account.changes, len(self.broker.tickets)
        self.supervisor.note_peak()
        self._call("on_end")
        self._drop_idle_hedge()
        if self.account.changes > changes:
            self._announce_alerts(self.supervisor.check_margin())
            self.recorder.record_again()
        if any(t.wait and t.order in self.context.orders for t in self.broker.tickets[tickets:]):
            self._warn("an order from on_end cannot fill, since execution.delay outlasts the data")
        self._warn_if_redated(self.account.quantities())
        if not self.broker.fills:
            self._explain_idleness()
        self.ticks, self.positions = self.recorder.finish()

    def _explain_idleness(self) -> None:
        kind = type(self._strategy)
        strays = [n for n in dir(kind) if n.startswith("on_") and not hasattr(Strategy, n)]
        if strays:
            self._warn(f"it never traded, and {strays[0]} is not a handler; quotes go to on_quotes")
        if lapsed := [t.order for t in self.broker.tickets if t.order.status == "expired"]:
            self._warn(
                f"it never traded, and {len(lapsed):,} limit order(s) lapsed; for the last, "
                f"{lapsed[-1].reason}"
            )

    def _try_resting(self) -> None:
        self.broker.try_resting()
        self._announce_orders()

    def _jump(self, tick: Tick) -> None:
        """Go on to a tick by which something may have expired, split or paid a dividend."""
        ratio = tick.moment.actions.ratio(self.account.moment.day, tick.moment.day)
        settled, moves = carry_forward(self.broker, tick, self._history, self._warn)
        self.recorder.note_jump(moves)
        self.supervisor.begin_tick()
        self.supervisor.note_deliveries(settled)
        self._warn_if_redated(item.contract for item in settled)
        for item in settled:
            self.context.log(str(item))
        if ratio != 1:
            self._split(ratio)
        self._try_resting()
        for item in settled:
            if item.owner == "strategy" and isinstance(item.contract, Contract):
                details = item.contract, item.quantity, item.price, item.delivered - item.crossed
                self._call("on_expiry", ExpiryEvent(tick.time, *details))

    def _split(self, ratio: float) -> None:
        """Rules start afresh, because any price or greek that they remember is in old shares."""
        self.context.log(f"each share became {ratio:g}")
        self._tenure.split(ratio)
        self.supervisor.restart()
        if self._hedger:
            self._hedger.restart()
        self._call("on_split", SplitEvent(self.context.time, ratio))

    def _warn_if_redated(self, held: Iterable[Instrument]) -> None:
        for leg in held:
            if isinstance(leg, Contract) and (
                new := self._history.sightings.successor(
                    leg.root, leg.expiry, self.account.moment.day
                )
            ):
                self._warn(
                    f"the expiry {leg.expiry} left the quotes while held, just as {new} appeared. "
                    f"If the exchange moved it, write {new} for {leg.expiry} in the earlier files"
                )

    def _call_strategy(self, tick: Tick) -> None:
        moment, time = tick.moment, tick.time
        for name in self._timers.ring(moment.instant):
            self._call("on_timer", TimerEvent(time, name))
        if (self._hears_spot or "on_spot" in self._strategy.__dict__) and moment.spot_is_live:
            self._call("on_spot", SpotEvent(time, moment.spot))
        if tick.has_quotes:
            self._call("on_quotes", QuoteEvent(time, Chain(tick)))

    def _supervise(self) -> None:
        if called := self.supervisor.check_margin():
            self._announce_alerts(called)
        elif self.broker.news:
            self._announce_orders()
        if self._has_rules:
            if (fired := self.supervisor.check_alerts()) or self.broker.news:
                self._announce_alerts(fired)
            self._drop_idle_hedge()

    def _drop_idle_hedge(self) -> None:
        """Options closed after the hedge step must not leave their hedge on until the next."""
        if self._hedger and self._hedger.is_idle:
            self._hedger.unwind()
            self._announce_orders()

    def _announce_alerts(self, events: Sequence[AlertEvent]) -> None:
        for event in events:
            self.context.log(f"{event.rule} ({event.action}): {event.message}")
        self._announce_orders()
        for event in events:
            self._call("on_alert", event)

    def _call(self, handler: str, *event: object) -> None:
        self._handle(handler, *event)
        if self.broker.news:
            self._announce_orders()

    def _announce_orders(self) -> None:
        for _ in range(_MOST_REPLIES):
            if not self.broker.news:
                return
            ticket = self.broker.news.popleft()
            order = ticket.order
            if order.status == "filled":
                self._notes.log(
                    partial(_filled, self.name, order.origin, order.price, {**order.legs})
                )
                if ticket.moved_strategy:
                    self._handle("on_fill", OrderEvent(self.account.tick.time, order))
                continue
            text = f"{self.name}: the {order.origin}'s order {order} was rejected: {order.reason}"
            if order.reason == self.broker.blocked:
                self._notes.log(text)
            else:
                self._notes.warn(text, (self.name, order.origin, "rejected"))
            if order.origin == "strategy":
                self._handle("on_reject", OrderEvent(self.account.tick.time, order))
        raise PluginError(
            f"{type(self._strategy).__name__} placed over {_MOST_REPLIES:,} orders in one tick; "
            "on_fill or on_reject may be answering every order with another"
        )

    def _handle(self, handler: str, *event: object) -> None:
        label = self._labels[handler]
        try:
            guarded(label, getattr(self._strategy, handler), self.context, *event)
        except NoQuoteError as error:
            self._notes.warn(f"{self.name}: {label} was cut short: {error}", (self.name, label))


def _filled(name: str, origin: str, price: float, legs: Quantities) -> str:
    return f"{name}: {origin} order filled at {price:.10g}: {Order(legs)}"


def _warn(notes: Notes, name: str, message: str) -> None:
    notes.warn(f"{name}: {message}")
