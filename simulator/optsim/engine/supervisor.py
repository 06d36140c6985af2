"""The risk desk of a replay: margin calls, alerts, and the actions that follow."""

import math
from collections.abc import Sequence

import numpy as np

from optsim.account.broker import Broker
from optsim.account.liquidation import liquidate
from optsim.account.position import Owner
from optsim.account.settlement import Settled
from optsim.account.terms import AccountTerms
from optsim.engine.events import AlertEvent
from optsim.engine.strategy import Mandate, Watch
from optsim.engine.tenure import Tenure
from optsim.foundation.errors import NoQuoteError
from optsim.foundation.plugin import fresh, guarded, speaks_for
from optsim.instruments.contract import UNDERLYING, Contract, Instrument
from optsim.instruments.time import day_of, stamp
from optsim.market.chain import Chain
from optsim.market.history import History
from optsim.market.marks import MID
from optsim.pricing import trailing_vol
from optsim.pricing.arrays import Floats
from optsim.risk.alerts import AlertState, checked_breach
from optsim.risk.book import HeldBook


class Supervisor:
    """Checks one account at each tick, and acts over the strategy's head."""

    def __init__(
        self, mandate: Mandate, broker: Broker, terms: AccountTerms, tenure: Tenure, past: History
    ) -> None:
        self.events: list[AlertEvent] = []
        self.margin_calls = 0
        self.peak_margin = 0.0
        """The largest requirement that was cut before its tick was recorded."""
        self.closing = False
        """A `close` is waiting for quotes."""
        self._broker, self._account = broker, broker.account
        self._terms, self._tenure, self._past = terms, tenure, past
        self._recurring = mandate.strategy.recurring
        self._pristine = mandate.alerts
        self.restart()
        self._holding: dict[int, int] = {}
        self._peak_equity = terms.cash
        self._safe: list[float] = []
        self._under_call = False
        self._delivered = (0, 0.0)
        self._blocks: dict[str, float] = {}

    def restart(self) -> None:
        """Take fresh copies of the alert rules."""
        self._watches = [Watch(name, fresh(rule)) for name, rule in self._pristine]

    def begin_tick(self) -> None:
        """Lift the blocks on new positions whose time is up."""
        if not (self._blocks or self.closing or self._broker.blocked):
            return
        now = self._account.moment.instant
        self._blocks = {reason: end for reason, end in self._blocks.items() if end > now}
        self._broker.blocked = next(
            iter(self._blocks), "an alert is closing the book" * self.closing
        )

    def note_deliveries(self, settled: Sequence[Settled]) -> None:
        """Shares from today's expiry come after the close, too late for a margin call to sell."""
        today = self._account.moment.day
        if shares := sum(
            s.delivered for s in settled if day_of(s.contract.expiry) == today and not s.early
        ):
            self._delivered = (today, shares)

    def check_margin(self) -> Sequence[AlertEvent]:
        """A call that stays unmet from one tick to the next is one call."""
        margin, fired = self._broker.margin, len(self.events)
        if not margin.are_unmet():
            self._under_call = False
            return ()
        needed = self.note_peak()
        if not self._under_call:
            self.margin_calls += 1
            message = f"equity of {self._account.equity:,.2f} is below the {needed:,.2f} required"
            self._fire("margin_call", self._terms.on_margin_call, message)
        if self._terms.on_margin_call == "liquidate":
            liquidate(self._broker, self._just_delivered())
        self._under_call = margin.are_unmet()
        return self.events[fired:]

    def note_peak(self) -> float:
        """Before something may change the positions, after margin was checked."""
        needed = self._broker.margin.maintenance()
        self.peak_margin = max(self.peak_margin, needed)
        return needed

    def check_alerts(self) -> Sequence[AlertEvent]:
        if not self._watches:
            return ()
        fired, equity, state = len(self.events), self._account.equity, None
        if equity > self._peak_equity:
            self._peak_equity, self._safe = equity, []
        self._safe = self._safe or [*map(self._safe_equity, self._watches)]
        for number, safe in enumerate(self._safe):
            if equity > safe:
                self._holding.pop(number, None)
            else:
                self._check(number, self._watches[number], state := state or self._state())
        if self.closing:
            self._close()
        self.begin_tick()
        return self.events[fired:]

    def _safe_equity(self, watch: Watch) -> float:
        if not speaks_for(watch.rule, "safe_equity", "breached"):
            return math.inf
        label = f"{type(watch.rule).__name__}.safe_equity"
        return guarded(label, watch.rule.safe_equity, self._terms.cash, self._peak_equity)

    def _just_delivered(self) -> float:
        day, shares = self._delivered
        held = self._account.quantities().get(UNDERLYING, 0)
        if day != self._account.moment.day or held * shares <= 0:
            return 0.0
        return min(held, shares, key=abs)

    def _check(self, number: int, watch: Watch, state: AlertState) -> None:
        rule = watch.rule
        if not checked_breach(rule, state).item():
            self._holding.pop(number, None)
            return
        # A `close` whose condition never lapsed must still act on each new position.
        position = self._tenure.number if rule.action == "close" else 0
        if self._holding.get(number) == position:
            return
        self._holding[number] = position
        self.note_peak()
        message = guarded(f"{type(rule).__name__}.describe", rule.describe, state)
        self._fire(watch.name, rule.action, str(message))
        if rule.action == "halt":
            self._blocks[f"the alert {watch.name} has halted the strategy"] = math.inf
        elif rule.action == "close":
            self.closing = True
            held = [
                leg for leg in self._account.quantities("strategy") if isinstance(leg, Contract)
            ]
            if held and self._recurring:
                end = max(self._account.product.settles(leg.root, leg.expiry) for leg in held)
                self._blocks[
                    f"the alert {watch.name} keeps the strategy out until {stamp(end)}"
                ] = end
        for order in list(self._broker.resting):
            if rule.action == "close" or (rule.action == "halt" and order.origin == "strategy"):
                self._broker.cancel(order, f"by the alert {watch.name}")

    def _close(self) -> None:
        """Close all that can be traded. While a leg has no quote, what protects it stays on."""
        self.note_peak()
        broker = self._broker
        held = {key: position.quantity for key, position in self._account.positions.items()}
        stuck = {
            key for key, quantity in held.items() if not broker.dealer.can_trade(key[1], -quantity)
        }
        self.closing = any(not broker.dealer.is_worthless(key[1], held[key]) for key in stuck)

        def goes(key: tuple[Owner, Instrument]) -> bool:
            is_short_option = isinstance(key[1], Contract) and held[key] < 0
            return key not in stuck and (
                not self.closing or (is_short_option and key[0] != "hedge")
            )

        if legs := {key: -quantity for key, quantity in held.items() if goes(key)}:
            broker.force(legs, "alert")

    def _fire(self, rule: str, action: str, message: str) -> None:
        self.events.append(AlertEvent(self._account.tick.time, rule, action, message))

    def _state(self) -> AlertState:
        account, equity = self._account, self._account.equity
        return AlertState(
            held=np.array((float(account.exposure(account.quantities("hedge"))),)),
            step=self._tenure.step,
            rate=account.moment.rate,
            equity=np.array((equity,)),
            starting_equity=self._terms.cash,
            peak_equity=np.array((self._peak_equity,)),
            session=account.moment.day,
            stale=self._stale() if account.tick.number in account.stretch.doubts else 0,
            _book=HeldBook(account, "strategy"),
            _net=self._net,
            _pnl=self._tenure.pnl,
            _margin=self._margin,
            _market_vol=self._market_vol,
        )

    def _stale(self) -> int:
        options, now = self._account.stretch.options(None), self._account.tick.number
        return sum(option.track.mark(now).basis != MID for option in options)

    def _net(self) -> HeldBook:
        return HeldBook(self._account, None)

    def _margin(self) -> Floats:
        return np.array([self._broker.margin.maintenance()])

    def _market_vol(self) -> Floats:
        try:
            month = Chain(self._account.tick).nearest_expiry(days=30)
            vol = float(month.vol_at(month.forward))
        except NoQuoteError:
            vol = math.nan
        if math.isnan(vol):
            vol = self._net().vol.item()
        if not vol > 0 and len(closes := self._past.closes(64)) > 2:
            vol = trailing_vol(closes, len(closes) - 1)[-1]
        return np.array([vol])
