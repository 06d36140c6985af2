"""What a split does to positions and orders."""

from collections.abc import Callable

from optsim.account.broker import Broker
from optsim.account.position import Owner, Position, after_split, odd_part
from optsim.foundation.errors import InputError
from optsim.instruments.contract import Instrument


def split_positions(broker: Broker, ratio: float, warn: Callable[[str], None]) -> None:
    """Multiply what is held by `ratio`, at the same cost and the same value.

    A fraction that could not be traded is paid out in cash, at its last mark.
    """
    account = broker.account
    account.marker.split(ratio)
    broker.deals.split(ratio, broker.dealer.lot)
    positions: dict[tuple[Owner, Instrument], Position] = {}
    for (owner, old), position in account.positions.items():
        if (owner, new := after_split(old, ratio)) in positions:
            raise InputError(f"the split would turn two held contracts into {new}; check its ratio")
        positions[owner, new] = position
        position.quantity *= ratio
        position.filed_cost /= ratio
    account.replace_positions(positions)
    for (owner, held), position in list(positions.items()):
        if lot := broker.dealer.lot(held):
            if odd := odd_part(position.quantity, lot):
                warn(f"the split left {odd:+.4g} of {held}, which was paid out in cash at its mark")
                account.trade(owner, held, -odd, account.marker.last[held].price, 0.0, "split")
            position.quantity = round(position.quantity / lot) * lot
    account.replace_positions(positions)


def split_orders(broker: Broker, ratio: float) -> None:
    """Rescale the resting orders, and cancel any that would be left with a fraction."""
    for order, ticket in list(broker.resting.items()):
        legs = {after_split(leg, ratio): round(q * ratio, 9) for leg, q in ticket.left.items()}
        if any(
            broker.dealer.lot(leg) and odd_part(q, broker.dealer.lot(leg))
            for leg, q in legs.items()
        ):
            broker.cancel(order, "a split would have left it with a fraction")
        else:
            order.filled = {after_split(leg, ratio): q * ratio for leg, q in order.filled.items()}
            order.price /= ratio
            ticket.resize(legs)
            order.limit = None if order.limit is None else order.limit / ratio
            order.stop = None if order.stop is None else order.stop / ratio
            if plan := ticket.plan:
                opens = {after_split(leg, ratio): q * ratio for leg, q in plan.opens.items()}
                ticket.plan = plan._replace(opens=opens)
