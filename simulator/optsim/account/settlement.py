"""Expiry."""

from typing import NamedTuple

from optsim.account.account import Account
from optsim.account.position import Owner
from optsim.instruments.contract import Contract
from optsim.market.history import History


class Settled(NamedTuple):
    owner: Owner
    contract: Contract
    quantity: float
    price: float
    """The underlying's settlement price."""


def due(account: Account, instant: int) -> list[tuple[Owner, Contract]]:
    return sorted(
        (owner, held)
        for owner, held in account.positions
        if isinstance(held, Contract) and account.product.settles(held.root, held.expiry) <= instant
    )


def settle(account: Account, history: History) -> list[Settled]:
    """Pay out every option whose settlement instant has come, all before any margin check."""
    settled = []
    for owner, contract in due(account, account.moment.instant):
        price = history.settlement(contract.root, contract.expiry)
        quantity = account.positions[owner, contract].quantity
        account.trade(owner, contract, -quantity, contract.intrinsic(price), 0.0, "settlement")
        settled.append(Settled(owner, contract, quantity, price))
    return settled
