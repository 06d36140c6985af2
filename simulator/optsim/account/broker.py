"""Turns orders into fills, at the prices of the present snapshot."""

import math
from collections import deque
from collections.abc import Mapping

from optsim.account.account import Account, Quantities
from optsim.account.ledger import cents
from optsim.account.orders import Fill, Order, Origin, Status, net_price
from optsim.account.position import DUST, Owner
from optsim.account.terms import Execution
from optsim.instruments.contract import Contract, Instrument
from optsim.instruments.time import DAY, stamp


class UntradableError(Exception):
    """An order cannot be filled now. The message is the reason."""


class Broker:
    def __init__(self, account: Account, terms: Execution) -> None:
        self.account, self.terms = account, terms
        self.orders: list[Order] = []
        self.resting: list[Order] = []
        self.fills: list[Fill] = []
        self.news: deque[Order] = deque()
        """Orders that have filled or been rejected, which the engine has yet to announce."""
        self.slippage = 0.0
        """All that fills have cost against the marks, fees apart."""
        self.blocked = ""
        """While set, the strategy may only reduce its positions, and this says why."""

    def submit(self, order: Order) -> Order:
        self._register(order)
        order._wait = self.terms.delay
        try:
            self._admit(order)
        except UntradableError as reason:
            self._end(order, "rejected", str(reason))
            return order
        self.resting.append(order)
        if not order._wait:
            self._try(order)
        return order

    def try_resting(self) -> None:
        """Give each open order the new snapshot. For options, a bare spot is not one."""
        moment = self.account.moment
        for order in list(self.resting):
            has_options = any(isinstance(leg, Contract) for leg in order.legs)
            if order._until is not None and order._until < moment.instant:
                self._end(order, "expired", order.reason or "its time ran out")
            elif self.account.chain if has_options else moment.spot_is_live:
                order._wait = max(order._wait - 1, 0)
                if not order._wait:
                    self._try(order)

    def lot(self, instrument: Instrument) -> float:
        """The smallest tradable quantity; zero if any fraction trades."""
        return 1 if isinstance(instrument, Contract) else self.account.product.underlying_lot

    def cancel(self, order: Order, reason: str) -> None:
        if order in self.resting:
            self._end(order, "cancelled", reason)

    def force(self, legs: Mapping[tuple[Owner, Instrument], float], origin: Origin) -> None:
        """Close positions at once, with no delay and no margin check."""
        net: dict[Instrument, float] = {}
        for (_, instrument), quantity in legs.items():
            net[instrument] = net.get(instrument, 0) + quantity
        order = Order(net, origin=origin)
        self._register(order)
        paid = 1.0 if origin == "margin_call" else self.terms.spread_paid
        prices = {leg: self.price(leg, quantity, paid) for (_, leg), quantity in legs.items()}
        self._fill(order, legs, prices)

    def price(self, instrument: Instrument, quantity: float, spread_paid: float = 1.0) -> float:
        """Where this side of the market trades now."""
        if self.account.moment.halted:
            raise UntradableError("trading is halted")
        if not isinstance(instrument, Contract):
            if not self.account.moment.spot_is_live:
                raise UntradableError("the underlying has no price now")
            return self.account.price(instrument)
        quote = self.account.chain.quote(instrument)
        if quote is None:
            product = self.account.product
            over = (
                product.settles(instrument.root, instrument.expiry) <= self.account.moment.instant
            )
            raise UntradableError(f"{instrument} has {'expired' if over else 'no quote'}")
        side = quote.ask if quantity > 0 else quote.bid
        if not side > 0:
            raise UntradableError(f"{instrument} has no {'ask' if quantity > 0 else 'bid'}")
        if spread_paid == 1 or math.isnan(quote.mid):
            return side
        middle = self.account.price(instrument)  # the mid, unless the spread makes that meaningless
        return middle + spread_paid * (side - middle)

    def can_trade(self, instrument: Instrument, quantity: float) -> bool:
        try:
            return self.price(instrument, quantity) > 0
        except UntradableError:
            return False

    def is_worthless(self, instrument: Instrument, held: float) -> bool:
        """Whether this is a long option that is quoted but has no buyer."""
        quote = self.account.chain.quote(instrument) if isinstance(instrument, Contract) else None
        return held > 0 and quote is not None and quote.bid == 0

    def cost(self, legs: Quantities, prices: Mapping[Instrument, float]) -> float:
        """By how much trading at these prices would lower equity."""
        return sum(
            self._slippage(leg, quantity, prices[leg]) + self._fee(leg, quantity, prices[leg])
            for leg, quantity in legs.items()
        )

    def _register(self, order: Order) -> None:
        self.orders.append(order)
        order._number, order._placed = len(self.orders), self.account.moment.instant

    def _admit(self, order: Order) -> None:
        if order._until is not None and order._until < order._placed:
            raise UntradableError(f"it was good until {stamp(order._until)}, which has passed")
        for leg, quantity in order.legs.items():
            lot = self.lot(leg)
            if lot and abs(quantity / lot - round(quantity / lot)) > DUST:
                raise UntradableError(f"{leg} trades in lots of {lot:g}, not {quantity:g}")
            if order.limit is None or order._until is None:
                self.price(leg, quantity)

    def _try(self, order: Order) -> None:
        if order._until is None and order.limit is not None:
            order._until = (self.account.moment.day + 1) * DAY - 1
        try:
            prices = {
                leg: self.price(leg, q, self.terms.spread_paid) for leg, q in order.legs.items()
            }
        except UntradableError as reason:
            order.reason = str(reason)
            if order.limit is None:
                self._end(order, "rejected", order.reason)
            return
        net = net_price(order.legs, prices, self.account.product.multiplier)
        if order.limit is not None and net > round(order.limit, 8):
            order.reason = f"the net price was {net:g} against a limit of {order.limit:g}"
        elif refusal := self._opens_while_blocked(order) or self._lacks_margin(order, prices):
            self._end(order, "rejected", refusal)
        else:
            owner: Owner = "hedge" if order.origin == "hedge" else "strategy"
            self._fill(order, {(owner, leg): q for leg, q in order.legs.items()}, prices)

    def _opens_while_blocked(self, order: Order) -> str:
        if not self.blocked or order.origin != "strategy":
            return ""
        held = self.account.quantities("strategy")
        reduces = all(
            held.get(leg, 0) * quantity < 0 and abs(quantity) <= abs(held[leg]) + DUST
            for leg, quantity in order.legs.items()
        )
        return "" if reduces else self.blocked

    def _lacks_margin(self, order: Order, prices: Mapping[Instrument, float]) -> str:
        if self.account.margin_model is None:
            return ""
        needed = self.account.requirement(order.legs).initial
        equity = self.account.equity - self.cost(order.legs, prices)
        if cents(needed) > cents(equity) and cents(needed) > cents(
            self.account.requirement().initial
        ):
            return f"it needs margin of {needed:,.2f} against equity of {equity:,.2f}"
        return ""

    def _fill(
        self,
        order: Order,
        legs: Mapping[tuple[Owner, Instrument], float],
        prices: Mapping[Instrument, float],
    ) -> None:
        account = self.account
        for (owner, leg), quantity in legs.items():
            price, fee = prices[leg], self._fee(leg, quantity, prices[leg])
            self.slippage += self._slippage(leg, quantity, price)
            fill = Fill(
                account.moment.instant, order, owner, leg, quantity, price, account.price(leg), fee
            )
            self.fills.append(fill)
            account.trade(owner, leg, quantity, price, fee, order.origin)
            order.fees += fee
            order._owners.add(owner)
        order.price = net_price(order.legs, prices, account.product.multiplier)
        self._end(order, "filled", "")

    def _slippage(self, leg: Instrument, quantity: float, price: float) -> float:
        return quantity * self.account.product.units(leg) * (price - self.account.price(leg))

    def _fee(self, leg: Instrument, quantity: float, price: float) -> float:
        if isinstance(leg, Contract):
            return abs(quantity) * self.terms.fee_per_contract
        return abs(quantity) * price * self.terms.underlying_cost

    def _end(self, order: Order, status: Status, reason: str) -> None:
        order.status, order.reason = status, reason
        if order in self.resting:
            self.resting.remove(order)
        if status in ("filled", "rejected"):
            self.news.append(order)
