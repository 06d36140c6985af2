"""Expiry."""

from typing import NamedTuple

from optsim.account.account import Account
from optsim.account.position import Owner
from optsim.instruments.contract import Contract, Future
from optsim.market.history import History


class Settled(NamedTuple):
    owner: Owner
    contract: Contract | Future
    quantity: float
    price: float
    """The underlying's settlement price."""


def due(account: Account, instant: int) -> list[tuple[Owner, Contract | Future]]:
    return [
        (owner, held)
        for owner, held in account.positions
        if isinstance(held, Contract | Future)
        and account.product.settles(held.root, held.expiry) <= instant
    ]


def settle(account: Account, history: History, underlying_cost: float) -> list[Settled]:
    """Pay out every option whose settlement instant has come, all before any margin check.

    A future that settles pays the cost of unwinding it, as a hedge in the spot would.
    """
    settled = []
    for owner, contract in due(account, account.moment.instant):
        price = history.settlement(contract.root, contract.expiry)
        quantity = account.positions[owner, contract].quantity
        if isinstance(contract, Future):
            payoff, fee = price, abs(quantity) * price * underlying_cost
        else:
            payoff, fee = contract.intrinsic(price), 0.0
        account.trade(owner, contract, -quantity, payoff, fee, "settlement")
        settled.append(Settled(owner, contract, quantity, price))
    return settled
