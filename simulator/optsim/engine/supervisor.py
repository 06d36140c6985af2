"""The risk desk of a replay: margin calls, alerts, and the actions that follow."""

import math
from collections.abc import Sequence

import numpy as np

from optsim.account.broker import Broker
from optsim.account.liquidation import is_short_of_margin, liquidate
from optsim.account.position import Owner
from optsim.account.settlement import Settled
from optsim.account.terms import AccountTerms
from optsim.engine.events import AlertEvent
from optsim.engine.strategy import Mandate, Watch
from optsim.engine.tenure import Tenure
from optsim.foundation.errors import NoQuoteError
from optsim.foundation.plugin import guarded
from optsim.instruments.contract import UNDERLYING, Contract, Instrument
from optsim.instruments.time import day_of, stamp
from optsim.market.history import History
from optsim.pricing import trailing_vol
from optsim.pricing.arrays import Floats
from optsim.risk.alerts import AlertState, checked_breach
from optsim.risk.book import book_of


class Supervisor:
    def __init__(
        self, mandate: Mandate, broker: Broker, terms: AccountTerms, tenure: Tenure, past: History
    ) -> None:
        self.events: list[AlertEvent] = []
        self.margin_calls = 0
        self.peak_margin = 0.0
        self.closing = False
        """A `close` is waiting for quotes."""
        self._broker, self._account = broker, broker.account
        self._terms, self._tenure, self._past = terms, tenure, past
        self._recurring = mandate.strategy.recurring
        self._pristine = mandate.alerts
        self.restart()
        self._holding: dict[int, int] = {}
        self._peak_equity = terms.cash
        self._under_call = False
        self._delivered = (0, 0.0)
        self._blocks: dict[str, float] = {}

    def restart(self) -> None:
        """Take fresh copies of the alert rules."""
        self._watches = [Watch(name, rule._fresh()) for name, rule in self._pristine]

    def begin_tick(self) -> None:
        """Lift the blocks on new positions whose time is up."""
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
        account, fired = self._account, len(self.events)
        needed = account.requirement().maintenance
        self.peak_margin = max(self.peak_margin, needed)
        if is_short_of_margin(account):
            if not self._under_call:
                self.margin_calls += 1
                message = f"equity of {account.equity:,.2f} is below the {needed:,.2f} required"
                self._fire("margin_call", self._terms.on_margin_call, message)
            if self._terms.on_margin_call == "liquidate":
                liquidate(self._broker, self._just_delivered())
        self._under_call = is_short_of_margin(account)
        return self.events[fired:]

    def check_alerts(self) -> Sequence[AlertEvent]:
        fired = len(self.events)
        if self._watches:
            state = self._state()
            for number, watch in enumerate(self._watches):
                self._check(number, watch, state)
        if self.closing:
            self._close()
        self.begin_tick()
        return self.events[fired:]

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
        self.events.append(AlertEvent(self._account.moment.time, rule, action, message))

    def _state(self) -> AlertState:
        account, net = self._account, self._account.quantities()
        self._peak_equity = max(self._peak_equity, account.equity)
        return AlertState(
            held=np.array([account.exposure(account.quantities("hedge"))], dtype=float),
            step=self._tenure.step,
            rate=account.moment.rate,
            net=book_of(account, net),
            equity=np.array([account.equity]),
            starting_equity=self._terms.cash,
            peak_equity=np.array([self._peak_equity]),
            session=account.moment.day,
            stale=sum(account.mark(leg).stale for leg in net if isinstance(leg, Contract)),
            _book=book_of(account, account.quantities("strategy")),
            _pnl=self._tenure.pnl,
            _margin=lambda: np.array([account.requirement().maintenance]),
            _market_vol=self._market_vol,
        )

    def _market_vol(self) -> Floats:
        try:
            month = self._account.chain.nearest_expiry(days=30)
            vol = float(month.vol_at(month.forward))
        except NoQuoteError:
            vol = math.nan
        if math.isnan(vol):
            vol = book_of(self._account, self._account.quantities()).vol.item()
        if not vol > 0 and len(closes := self._past.closes(64)) > 2:
            vol = trailing_vol(closes, len(closes) - 1)[-1]
        return np.array([vol])
