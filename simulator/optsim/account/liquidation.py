"""Closing positions until a margin call is met."""

import math
from bisect import bisect_left
from typing import NamedTuple

from optsim.account.account import Account, Quantities
from optsim.account.broker import Broker
from optsim.account.ledger import cents
from optsim.account.position import DUST, Owner
from optsim.instruments.contract import Contract, Future, Instrument


class _Step(NamedTuple):
    legs: Quantities
    relief: float
    """The fall in the requirement, less the cost of the trade."""
    cost: float


def is_short_of_margin(account: Account) -> bool:
    if account.margin_model is None or not account.positions:
        return False
    return cents(account.equity) < cents(account.requirement().maintenance)


def liquidate(broker: Broker) -> None:
    """Close whole groups at the bid or ask, in as few lots as meet the call.

    If one step can meet it, the cheapest such is taken; otherwise the one that frees the most.
    No step raises the requirement, and a group with a leg that has no quote waits.
    """
    account = broker.account
    while is_short_of_margin(account):
        shortfall = cents(account.requirement().maintenance) - cents(account.equity)
        net = account.quantities()
        groups = account.requirement().groups or [{leg: held} for leg, held in net.items()]
        futures: list[Quantities] = [{leg: net[leg]} for leg in net if isinstance(leg, Future)]
        groups = [*groups, *futures]
        steps = [step for group in groups if (step := _step(broker, group, shortfall))]
        if not steps and (everything := _step(broker, net, shortfall)):
            steps = [everything]
        if not steps:
            return
        enough = [step for step in steps if cents(step.relief) >= shortfall]
        best = (
            min(enough, key=lambda step: (cents(step.cost), step.relief))
            if enough
            else max(steps, key=lambda step: step.relief)
        )
        broker.force(_by_owner(account, best.legs), "margin_call")


def _step(broker: Broker, group: Quantities, shortfall: int) -> _Step | None:
    """The fewest lots of a group that cover the shortfall, or else all of it."""
    account, held = broker.account, broker.account.quantities()
    closing = {
        leg: -math.copysign(min(abs(quantity), abs(held[leg])), held[leg])
        for leg, quantity in group.items()
        if quantity and leg in held and not broker.is_worthless(leg, held[leg])
    }
    if not closing or not all(broker.can_trade(leg, q) for leg, q in closing.items()):
        return None
    prices = {leg: broker.price(leg, quantity) for leg, quantity in closing.items()}
    lots, before = _lots(closing, account.product.underlying_lot), account.requirement().maintenance

    def step(count: int) -> _Step:
        legs = {leg: _tidy(q if count == lots else q * count / lots) for leg, q in closing.items()}
        cost = broker.cost(legs, prices)
        return _Step(legs, before - account.requirement(legs).maintenance - cost, cost)

    count = 1 + bisect_left(range(1, lots), True, key=lambda n: cents(step(n).relief) >= shortfall)
    chosen = step(count)
    return chosen if cents(chosen.relief + chosen.cost) >= 0 else None


def _lots(legs: Quantities, underlying_lot: float) -> int:
    """Into how many equal, tradable parts a group divides."""
    if not underlying_lot and not any(isinstance(leg, Contract) for leg in legs):
        return 100
    lot = underlying_lot or None
    counts = [q if isinstance(leg, Contract) else q / lot if lot else 0 for leg, q in legs.items()]
    return math.gcd(*map(round, counts)) or 1


def _tidy(quantity: float) -> float:
    return round(quantity) if abs(quantity - round(quantity)) < DUST else quantity


def _by_owner(account: Account, legs: Quantities) -> dict[tuple[Owner, Instrument], float]:
    """Share a closing trade out between the hedge's position and the strategy's."""
    shares: dict[tuple[Owner, Instrument], float] = {}
    owners: tuple[Owner, ...] = ("hedge", "strategy")
    for leg, left in legs.items():
        for owner in owners:
            held = account.quantities(owner).get(leg, 0)
            if held * left < 0 and abs(left) >= DUST:
                shares[owner, leg] = -held if abs(held) <= abs(left) else left
                left -= shares[owner, leg]
    return shares
