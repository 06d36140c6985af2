"""One strategy with its account, taken through the events of each tick in order."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from optsim.account.account import Account
from optsim.account.broker import Broker
from optsim.account.margin import MarginModel
from optsim.account.settlement import Settled
from optsim.account.terms import AccountTerms, Execution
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
from optsim.engine.overnight import carry_forward
from optsim.engine.recorder import Recorder
from optsim.engine.strategy import Mandate, Strategy
from optsim.engine.supervisor import Supervisor
from optsim.engine.tenure import Tenure
from optsim.foundation.errors import NoQuoteError, PluginError
from optsim.foundation.notes import Notes
from optsim.foundation.plugin import guarded
from optsim.instruments.contract import Contract, Instrument
from optsim.market.chain import Chain
from optsim.market.feed import Feed
from optsim.market.history import History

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
    def __init__(self, mandate: Mandate, house: House, first: Chain) -> None:
        self.name = name = mandate.name
        self._history, self._notes = house.history, house.notes
        margin = house.margin and house.margin._fresh()
        self.account = Account(house.feed, house.account, margin, first, house.notes.assume)
        self.broker = broker = Broker(self.account, house.execution)
        self._tenure = Tenure(self.account, house.feed)
        self._hedger = mandate.hedge and Hedger(
            mandate.hedge, broker, self._tenure, house.history, house.feed.jump_model, self._warn
        )
        self.supervisor = Supervisor(mandate, broker, house.account, self._tenure, house.history)
        self.recorder = Recorder(name, broker, house.notes)
        rng = np.random.default_rng([house.seed, 1, zlib.crc32(name.encode())])
        self.context = Context(name, broker, house.history, rng, house.notes)
        self._strategy = guarded("copying the strategy", mandate.strategy._fresh)

    def tick(self, chain: Chain) -> None:
        if chain is self.account.chain:
            self._call("on_start")
        else:
            settled = self._advance(chain)
            self.broker.try_resting()
            self._announce_orders()
            for item in settled:
                if item.owner == "strategy" and isinstance(item.contract, Contract):
                    kept = item.delivered - item.crossed
                    details = item.contract, item.quantity, item.price, kept
                    self._call("on_expiry", ExpiryEvent(self.context.time, *details))
        self._call_strategy(chain)
        self._tenure.update()
        if self._hedger:
            self._hedger.rebalance()
        self._tenure.note_entry()
        self._supervise()
        self.recorder.record()

    def finish(self) -> None:
        entries, tickets = len(self.account.ledger.entries), len(self.broker.tickets)
        fills = len(self.broker.fills)
        self._call("on_end")
        self._drop_idle_hedge()
        if len(self.account.ledger.entries) > entries or len(self.broker.fills) > fills:
            self._announce_alerts(self.supervisor.check_margin())
            self.recorder.record()
        if any(t.wait and t.order in self.context.orders for t in self.broker.tickets[tickets:]):
            self._warn("an order from on_end cannot fill, since execution.delay outlasts the data")
        self._warn_if_redated(self.account.quantities())
        if not self.broker.fills:
            self._explain_idleness()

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

    def _advance(self, chain: Chain) -> list[Settled]:
        """Accrue, take the new prices, settle and mark."""
        ratio = chain._moment.actions.ratio(self.account.moment.day, chain._moment.day)
        attribution = self.recorder.attribution
        settled = carry_forward(self.broker, chain, self._history, attribution, self._warn)
        self.supervisor.begin_tick()
        self.supervisor.note_deliveries(settled)
        self._warn_if_redated(item.contract for item in settled)
        for item in settled:
            self.context.log(str(item))
        if ratio != 1:
            self._split(ratio)
        return settled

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
                new := self._history.sightings.successor(leg.root, leg.expiry)
            ):
                self._warn(
                    f"the expiry {leg.expiry} left the quotes while held, just as {new} appeared. "
                    f"If the exchange moved it, write {new} for {leg.expiry} in the earlier files"
                )

    def _warn(self, message: str) -> None:
        self._notes.warn(f"{self.name}: {message}")

    def _call_strategy(self, chain: Chain) -> None:
        moment = chain._moment
        time = moment.time
        for name in self.context._timers.ring(moment.instant):
            self._call("on_timer", TimerEvent(time, name))
        if moment.spot_is_live:
            self._call("on_spot", SpotEvent(time, moment.spot))
        if chain:
            self._call("on_quotes", QuoteEvent(time, chain))

    def _supervise(self) -> None:
        self._announce_alerts(self.supervisor.check_margin())
        self._announce_alerts(self.supervisor.check_alerts())
        self._drop_idle_hedge()

    def _drop_idle_hedge(self) -> None:
        """Options closed after the hedge step must not leave their hedge on until the next."""
        if self._hedger and not any(isinstance(leg, Contract) for leg in self.context.positions):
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
        self._announce_orders()

    def _announce_orders(self) -> None:
        for _ in range(_MOST_REPLIES):
            if not self.broker.news:
                return
            ticket = self.broker.news.popleft()
            order = ticket.order
            event = OrderEvent(self.account.moment.time, order)
            if order.status == "filled":
                self.context.log(f"{order.origin} order filled at {order.price:.10g}: {order}")
                if ticket.moved_strategy:
                    self._handle("on_fill", event)
                continue
            text = f"{self.name}: the {order.origin}'s order {order} was rejected: {order.reason}"
            if order.reason == self.broker.blocked:
                self._notes.log(text)
            else:
                self._notes.warn(text, (self.name, order.origin, "rejected"))
            if order.origin == "strategy":
                self._handle("on_reject", event)
        raise PluginError(
            f"{type(self._strategy).__name__} placed over {_MOST_REPLIES:,} orders in one tick; "
            "on_fill or on_reject may be answering every order with another"
        )

    def _handle(self, handler: str, *event: object) -> None:
        label = f"{type(self._strategy).__name__}.{handler}"
        try:
            guarded(label, getattr(self._strategy, handler), self.context, *event)
        except NoQuoteError as error:
            self._notes.warn(f"{self.name}: {label} was cut short: {error}", (self.name, label))
