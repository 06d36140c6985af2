"""Takes orders from their arrival to their end."""

import contextlib
import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from types import MappingProxyType

from optsim.account.account import Account, Quantities
from optsim.account.dealer import Dealer, Prices, UntradableError
from optsim.account.deals import Deals, Traded
from optsim.account.ledger import cents
from optsim.account.orders import (
    Fill,
    Order,
    Origin,
    Plan,
    Status,
    Ticket,
    at_limit,
    net_price,
    reducing,
    trimmed,
)
from optsim.account.position import DUST, OWNERS, Owner
from optsim.account.requirements import Requirements
from optsim.account.total_margin import TotalMargin
from optsim.instruments.contract import UNDERLYING, Contract, Future, Instrument
from optsim.instruments.time import DAY, stamp


class Broker:
    """Keeps an account's orders, and fills those that the market and the margin allow."""

    def __init__(
        self,
        account: Account,
        margin: Requirements,
        total_margin: TotalMargin,
        deals: Deals,
        numbers: Iterator[int],
        news: deque[Ticket],
    ) -> None:
        """`numbers` are for its orders, and those that fill or are rejected go to `news`."""
        self.account, self.margin, self.total_margin = account, margin, total_margin
        self.deals, self.news, self._numbers = deals, news, numbers
        self.terms = account.portfolio.execution
        self.dealer = Dealer(account, self.terms)
        self.tickets: list[Ticket] = []
        self.resting: dict[Order, Ticket] = {}
        self.fills: list[Fill] = []
        self.slippage = 0.0
        """All that fills have cost against the marks, fees apart."""
        self.blocked = ""
        """While set, the strategy may only reduce its positions, and this says why."""

    def submit(
        self,
        order: Order,
        until: int | None = None,
        placed_from: str = "",
        plan: Plan | None = None,
    ) -> Order:
        ticket = self._register(order, until)
        ticket.placed_from, ticket.plan, ticket.is_armed = placed_from, plan, order.stop is not None
        try:
            prices = self._admit(ticket)
        except UntradableError as reason:
            self._end(ticket, "rejected", str(reason))
            return order
        self.resting[order] = ticket
        if not ticket.wait:
            self._try(ticket, prices)
        return order

    def try_resting(self) -> None:
        """Give each open order the new snapshot. For options, a bare spot is not one."""
        moment = self.account.moment
        for order, ticket in list(self.resting.items()):
            has_options = any(isinstance(leg, Contract) for leg in order.legs)
            is_priced = self.account.tick.has_quotes if has_options else moment.spot_is_live
            if self._lapses_first(ticket):
                self._end(ticket, "expired", order.reason or "its time ran out")
            elif ticket.plan and ticket.plan.closes and not self._follows_its_deal(ticket):
                self._withdraw(ticket, "its deal has ended")
            elif dead := self._expired_leg(order):
                self._withdraw(ticket, dead)
            elif is_priced and ticket.placed < moment.instant and not self.dealer.is_shut:
                ticket.wait = max(ticket.wait - 1, 0)
                if not ticket.wait:
                    self._try(ticket)

    def legs_for(self, plan: Plan) -> dict[Instrument, float]:
        """What closes a deal as it now stands, and opens the next.

        A long with no bid stays, unless it can be given away beside other legs.
        """
        dealer, held = self.dealer, plan.closes.legs
        stays = {leg for leg, q in held.items() if dealer.is_worthless(leg, q)} - {*plan.opens}
        if plan.opens or len(stays) < len(held):
            stays = {leg for leg in stays if not dealer.is_unwanted(leg)}
        legs = {leg: plan.opens.get(leg, 0) - held.get(leg, 0) for leg in {**held, **plan.opens}}
        return {leg: q for leg, q in legs.items() if abs(q) >= DUST and leg not in stays}

    def cancel(self, order: Order, reason: str) -> None:
        if order in self.resting:
            self._end(self.resting[order], "cancelled", reason)

    def force(self, legs: Mapping[tuple[Owner, Instrument], float], origin: Origin) -> None:
        """Close positions at once, with no delay and no margin check."""
        net: dict[Instrument, float] = {}
        for (_, instrument), quantity in legs.items():
            net[instrument] = net.get(instrument, 0) + quantity
        paid = 1.0 if origin == "margin_call" else self.terms.spread_paid
        prices = {leg: self.dealer.price(leg, q, paid) for (_, leg), q in legs.items()}
        owned = [(owner, (leg, quantity)) for (owner, leg), quantity in legs.items()]
        with self.taking_positions(f"the {origin.replace('_', ' ')}"):
            self._fill(self._register(Order(net, origin=origin)), owned, prices)

    @contextlib.contextmanager
    def taking_positions(self, cause: str) -> Iterator[None]:
        """An order to close what has gone meanwhile must not open the opposite position."""
        before = {owner: self.account.quantities(owner) for owner in OWNERS if self.resting}
        yield
        for order, ticket in list(self.resting.items()):
            if self._expired_leg(order) or ticket.plan:
                continue
            legs = trimmed(order, before[ticket.owner], self.account.quantities(ticket.owner))
            if not legs:
                self._withdraw(ticket, f"{cause} took the position that it would have closed")
            elif legs != order.legs:
                order.legs = MappingProxyType(legs)

    def _register(self, order: Order, until: int | None = None) -> Ticket:
        order.underlying, now = self.account.name, self.account.moment.instant
        owner: Owner = "hedge" if order.origin == "hedge" else "strategy"
        self.tickets.append(Ticket(order, owner, next(self._numbers), now, until, self.terms.delay))
        return self.tickets[-1]

    def _admit(self, ticket: Ticket) -> Prices | None:
        """Raise if it cannot be taken, and give its prices if it must have some now."""
        order = ticket.order
        if ticket.until is not None and ticket.until < ticket.placed:
            raise UntradableError(f"it was good until {stamp(ticket.until)}, which has passed")
        for leg, quantity in order.legs.items():
            lot = self.dealer.lot(leg)
            if lot and quantity % lot and abs(quantity / lot - round(quantity / lot)) > DUST:
                if abs(self.account.quantities(ticket.owner).get(leg, 0) + quantity) < DUST:
                    continue  # a fraction of a share from the opening book can be closed
                raise UntradableError(f"{leg} trades in lots of {lot:g}, not {quantity:g}")
        if dead := self._expired_leg(order):
            raise UntradableError(dead)
        may_wait = ticket.is_armed or (order.limit is not None and ticket.until is not None)
        return None if may_wait else self._prices(ticket)

    def _follows_its_deal(self, ticket: Ticket) -> bool:
        """An order to close a deal is for whatever is left of that."""
        assert ticket.plan is not None
        if ticket.plan.closes.closed is not None or not (legs := self.legs_for(ticket.plan)):
            return False
        ticket.order.legs = MappingProxyType(legs)
        return True

    def _is_still_reducing(self, ticket: Ticket) -> bool:
        """Cut it down to what it can close. With nothing, it may wait for an order before it."""
        order, held = ticket.order, self.account.quantities(ticket.owner)
        earlier = [t.order for t in self.resting.values() if t.number < ticket.number]
        is_awaited = any(
            other.legs.get(leg, 0) * quantity < 0
            for other in earlier
            for leg, quantity in order.legs.items()
        )
        if legs := reducing(order.legs, held):
            order.legs = MappingProxyType(legs)
        elif not is_awaited:
            self._end(ticket, "cancelled", "there was no position for it to reduce")
        return bool(legs)

    def _has_reached_its_stop(self, ticket: Ticket) -> bool:
        order, tick = ticket.order, self.account.tick
        assert order.stop is not None
        has_options = any(isinstance(leg, Contract) for leg in order.legs)
        if tick.has_quotes if has_options else tick.moment.spot_is_live:
            net = self._net_price(order.legs, {leg: self.account.price(leg) for leg in order.legs})
            order.reason = (
                f"the net price at the marks was {net:g} against a stop of {order.stop:g}"
            )
            ticket.is_armed = not net >= round(order.stop, 8)
        return not ticket.is_armed

    def _expired_leg(self, order: Order) -> str:
        for leg in order.legs:
            if not isinstance(leg, str) and self.account.moment.is_over(leg.root, leg.expiry):
                return f"{leg} has expired"
        return ""

    def _lapses_first(self, ticket: Ticket) -> bool:
        """Whether its time has run out, and did so before any of its contracts expired."""
        if ticket.until is None or ticket.until >= self.account.moment.instant:
            return False
        dated = (leg for leg in ticket.order.legs if isinstance(leg, Contract | Future))
        return all(ticket.until < self.account.product.ends(leg.root, leg.expiry) for leg in dated)

    def _prices(self, ticket: Ticket) -> Prices:
        deal = ticket.plan and ticket.plan.closes
        held = deal.legs if deal else self.account.quantities(ticket.owner)
        return self.dealer.prices(ticket.order.legs, held)

    def _net_price(self, legs: Quantities, prices: Prices) -> float:
        if len(legs) == 1 and UNDERLYING in legs:
            return math.copysign(prices[UNDERLYING], legs[UNDERLYING])
        return net_price(legs, prices, max(map(self.account.units, legs)))

    def _try(self, ticket: Ticket, prices: Prices | None = None) -> None:
        order = ticket.order
        rests = order.limit is not None or order.stop is not None
        if rests and ticket.until is None:
            ticket.until = (self.account.moment.day + 1) * DAY - 1
        if order.reduce_only and not self._is_still_reducing(ticket):
            return
        if ticket.is_armed and not self._has_reached_its_stop(ticket):
            return
        try:
            prices = prices or self._prices(ticket)
        except UntradableError as reason:
            order.reason = str(reason)
            ticket.has_rested |= self.dealer.shows(order.legs)
            if not rests:
                self._end(ticket, "rejected", order.reason)
            return
        if order.limit is not None:
            if (net := self._net_price(order.legs, prices)) > round(order.limit, 8):
                order.reason = f"the net price was {net:g} against a limit of {order.limit:g}"
                ticket.has_rested = True
                return
            if ticket.has_rested:
                prices = at_limit(order, prices, self._net_price)
        refusal = self.blocked and self._opens_while_blocked(ticket)
        if refusal := refusal or self._lacks_margin(order, prices):
            self._end(ticket, "rejected", refusal)
        else:
            self._fill(ticket, zip(repeat(ticket.owner), order.legs.items()), prices)

    def _opens_while_blocked(self, ticket: Ticket) -> str:
        order, plan = ticket.order, ticket.plan
        if plan:
            return self.blocked if plan.opens else ""
        if order.origin != "strategy":
            return ""
        held = self.account.quantities("strategy")
        reduces = all(
            held.get(leg, 0) * quantity < 0 and abs(quantity) <= abs(held[leg]) + DUST
            for leg, quantity in order.legs.items()
        )
        return "" if reduces else self.blocked

    def _lacks_margin(self, order: Order, prices: Prices) -> str:
        margin = self.margin
        if margin.model is None:
            return ""
        total, number = self.total_margin, self.account.number
        cost = self.dealer.cost(order.legs, prices)
        if self.terms.min_fee:
            cost += self.dealer.short_of_min_fee(order.legs, prices)
        spare = total.spare_equity(number) - cost
        shares = order.legs.get(UNDERLYING) if len(order.legs) == 1 else None
        if shares and spare >= margin.ceiling(abs(shares)):
            return ""
        own = margin.now(order.legs).initial
        if spare >= own or cents(own) <= cents(margin.now().initial):
            return ""
        equity = self.account.portfolio.equity - cost
        if cents(needed := own + total.initial_elsewhere(number)) <= cents(equity):
            return ""
        return f"it needs margin of {needed:,.2f} against equity of {equity:,.2f}"

    def _fill(
        self, ticket: Ticket, legs: Iterable[tuple[Owner, tuple[Instrument, float]]], prices: Prices
    ) -> None:
        account, order, now = self.account, ticket.order, self.account.moment.instant
        dealer, legs, own = self.dealer, list(legs), {}
        more = self.terms.min_fee and dealer.short_of_min_fee(order.legs, prices) / len(legs)
        for owner, (leg, quantity) in legs:
            price, mark = prices[leg], account.price(leg)
            fee = dealer.fee(leg, quantity, price) + more
            if price != mark:
                self.slippage += dealer.slippage(leg, quantity, price)
            details = owner, leg, quantity, price, mark, fee
            self.fills.append(Fill(now, ticket.number, order.origin, *details))
            account.trade(owner, leg, quantity, price, fee, order.origin)
            order.fees += fee
            if owner == "strategy":
                own[leg] = Traded(quantity, price, fee)
        if own:
            ticket.moved_strategy = True
            self._share_out(ticket, own)
        order.price = self._net_price(order.legs, prices)
        self._end(ticket, "filled", "")

    def _share_out(self, ticket: Ticket, traded: Mapping[Instrument, Traded]) -> None:
        order, plan = ticket.order, ticket.plan
        if plan:
            self.deals.fill_own(plan.closes, plan.opens, traded, plan.reason, order.tag)
        elif order.origin == "strategy":
            self.deals.fill(traded, "order" if order.stop is None else "stop", order.tag)
        else:
            self.deals.fill(traded, order.origin, None)

    def _withdraw(self, ticket: Ticket, reason: str) -> None:
        """The strategy hears of it. The hedge needs no telling, since it looks again each tick."""
        self._end(ticket, "cancelled" if ticket.owner == "hedge" else "rejected", reason)

    def _end(self, ticket: Ticket, status: Status, reason: str) -> None:
        ticket.order.status, ticket.order.reason = status, reason
        self.resting.pop(ticket.order, None)
        if status in ("filled", "rejected"):
            self.news.append(ticket)
