"""Closing positions to meet a margin call."""

import math

import numpy as np

from optsim.account.account import Account, Quantities
from optsim.account.broker import Broker
from optsim.account.closing_search import Problem, cheapest_closing
from optsim.account.dealer import Dealer
from optsim.account.ledger import cents
from optsim.account.margin import MarginModel
from optsim.account.position import DUST, OWNERS, Owner
from optsim.account.safeguards import Safeguards
from optsim.instruments.contract import UNDERLYING, Contract, Instrument
from optsim.pricing.arrays import Floats, Ints

_FRACTIONS = 1000  # the lots of a position that trades in any fraction
_TRIES_AT_ONCE, _TRIES_ONE_BY_ONE = 20_000, 2000
_FEW_LEGS, _LEAST_TRIES = 10, 50


def liquidate(broker: Broker, just_delivered: float = 0.0) -> None:
    """Meet the call in one order, at the bid or ask.

    Shares `just_delivered` came after the close. What they require waits, and so do they.
    """
    account, dealer, net = broker.account, broker.dealer, broker.account.quantities()
    margin = broker.margin
    needed = margin.now().maintenance
    waiting = max(needed - margin.now({UNDERLYING: -just_delivered}).maintenance, 0)
    worthless = {leg for leg, held in net.items() if dealer.is_worthless(leg, held)}
    closable = {leg: held for leg, held in net.items() if dealer.can_trade(leg, -held)}
    if just_delivered:
        closable.pop(UNDERLYING, None)
    parts = _parts(broker, closable, worthless)
    if not parts or cents(account.equity + waiting) >= cents(needed):
        return
    prices = {leg: dealer.price(leg, -held) for leg, held in closable.items()}
    held = np.array(list(net.values()), float)
    trades = np.array([[lot.get(leg, 0) for leg in net] for lot, _ in parts], float)
    safeguards = Safeguards(account, margin.model, net, worthless)

    def left(closings: Ints) -> Floats:
        rest = held + closings @ trades
        return np.where(np.abs(rest) < DUST * np.maximum(np.abs(held), 1), 0.0, rest)

    problem = Problem(
        lots=np.array([count for _, count in parts]),
        cost=100 * np.array([dealer.cost(lot, prices) for lot, _ in parts]),
        size=np.abs(trades) @ np.array([*map(account.units, net)]),
        equity=100 * (account.equity + waiting),
        requirement=lambda closings: (100 * margin.of_others([*net], left(closings))).round(),
        is_allowed=lambda closings: safeguards.allow(left(closings)),
        most_tries=_most_tries(margin.model, len(net)),
    )
    changes = (left(cheapest_closing(problem)) - held).tolist()
    if legs := {leg: _tidy(q) for leg, q in zip(net, changes, strict=True) if q}:
        broker.force(_by_owner(account, legs), "margin_call")


def _most_tries(model: MarginModel | None, legs: int) -> int:
    """A rule that groups positions takes far longer over each try as the book grows."""
    tries = _TRIES_AT_ONCE if model and model.takes_any_arrays else _TRIES_ONE_BY_ONE
    if legs <= _FEW_LEGS or (model and model.measures_risk):
        return tries
    return max(_TRIES_ONE_BY_ONE * _FEW_LEGS**2 // legs**2, _LEAST_TRIES)


def _parts(
    broker: Broker, closable: Quantities, worthless: set[Instrument]
) -> list[tuple[Quantities, int]]:
    """The trade that closes one lot of each part of the book, and how many lots it has.

    A part is one of the model's groups, or what they leave of a position.
    """
    net, rest = broker.account.quantities(), dict(closable)
    groups: list[Quantities] = []
    for group in broker.margin.now().groups:
        legs = {
            leg: math.copysign(min(abs(quantity), abs(net[leg])), net[leg])
            for leg, quantity in group.items()
            if quantity and leg in net and leg not in worthless
        }
        for leg in legs.keys() & rest.keys():
            rest[leg] = math.copysign(max(abs(rest[leg]) - abs(legs[leg]), 0), net[leg])
        if legs and legs.keys() <= closable.keys():
            groups.append(legs)
    groups += [{leg: held} for leg, held in rest.items() if abs(held) >= DUST]
    counts = [_lots(group, broker.dealer) for group in groups]
    return [
        ({leg: -held / count for leg, held in group.items()}, count)
        for group, count in zip(groups, counts, strict=True)
    ]


def _lots(legs: Quantities, dealer: Dealer) -> int:
    """Into how many equal, tradable parts a group divides."""
    counts = [round(held / lot) for leg, held in legs.items() if (lot := dealer.lot(leg))]
    if counts or any(isinstance(leg, Contract) for leg in legs):
        return math.gcd(*counts) or 1
    return _FRACTIONS


def _tidy(quantity: float) -> float:
    return round(quantity) if abs(quantity - round(quantity)) < DUST else quantity


def _by_owner(account: Account, legs: Quantities) -> dict[tuple[Owner, Instrument], float]:
    """Share a closing trade out between the hedge's position and the strategy's."""
    shares: dict[tuple[Owner, Instrument], float] = {}
    for leg, left in legs.items():
        for owner in reversed(OWNERS):
            held = account.quantities(owner).get(leg, 0)
            if held * left < 0 and abs(left) >= DUST:
                shares[owner, leg] = -held if abs(held) <= abs(left) else left
                left -= shares[owner, leg]
    return shares
