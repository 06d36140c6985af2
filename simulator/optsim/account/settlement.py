"""Expiry, exercise and assignment."""

from typing import NamedTuple

from optsim.account.account import Account
from optsim.account.ledger import cents
from optsim.account.position import Owner
from optsim.instruments.contract import UNDERLYING, Contract, Future
from optsim.instruments.time import day_of
from optsim.market.history import History

_LEAST_EXERCISED = 0.01


class Settled(NamedTuple):
    owner: Owner
    contract: Contract | Future
    quantity: float
    price: float
    """The underlying's settlement price."""
    payoff: float
    """For one unit of the underlying."""
    delivered: float = 0.0
    """Shares received; negative if given up."""
    early: bool = False

    def __str__(self) -> str:
        how = "assigned early" if self.early else "settled"
        shares = f", for {self.delivered:+g} shares" * bool(self.delivered)
        return f"{self.quantity:+g} {self.contract} {how} at {self.price:.10g}{shares}"


def due(account: Account, instant: int) -> list[tuple[Owner, Contract | Future]]:
    return [
        (owner, held)
        for owner, held in account.positions
        if isinstance(held, Contract | Future)
        and account.product.settles(held.root, held.expiry) <= instant
    ]


def settle(account: Account, history: History, cost: float, until: int) -> list[Settled]:
    """Pay out or deliver all that settles by an instant, before any margin check.

    A future that settles pays the `cost` of unwinding it, as a hedge in the spot would.
    """
    settled, moment = [], account.moment
    for owner, contract in due(account, until):
        price = history.settlement(contract.root, contract.expiry)
        price /= moment.actions.ratio(day_of(contract.expiry), moment.day)
        quantity = account.positions[owner, contract].quantity
        if isinstance(contract, Future):
            payoff, fee = price, abs(quantity) * price * cost
        elif not account.product.american:
            payoff, fee = contract.intrinsic(price), 0.0
        elif is_exercisable(contract, price):
            settled.append(deliver(account, owner, contract, quantity, price))
            continue
        else:
            payoff = fee = 0.0
        account.trade(owner, contract, -quantity, payoff, fee, "settlement")
        settled.append(Settled(owner, contract, quantity, price, payoff))
    return settled


def is_exercisable(contract: Contract, spot: float) -> bool:
    return round(contract.intrinsic(spot), 8) >= _LEAST_EXERCISED


def deliver(
    account: Account, owner: Owner, contract: Contract, quantity: float, spot: float
) -> Settled:
    """Turn options into shares. The options close at their intrinsic value and the shares trade
    at `spot`, which together move the strike in cash."""
    why, payoff = "exercise" if quantity > 0 else "assignment", contract.intrinsic(spot)
    shares = quantity * account.product.multiplier * (1 if contract.is_call else -1)
    account.trade(owner, contract, -quantity, payoff, 0.0, why)
    account.trade(owner, UNDERLYING, shares, spot, 0.0, why)
    return Settled(owner, contract, quantity, spot, payoff, shares)


def assignable(account: Account, next_day: int) -> set[Contract]:
    """The short options that their holders exercise after this, the last tick of its session."""
    moment = account.moment
    if not (account.product.american and next_day > moment.day and moment.spot_is_live):
        return set()
    dividend = sum(
        cash * moment.actions.ratio(moment.day, next_day)
        for cash in moment.actions.paid(moment.day, next_day).values()
    )

    def is_exercised(contract: Contract) -> bool:
        time_value = account.mark(contract).price - contract.intrinsic(moment.spot)
        return cents(time_value) <= 0 or (contract.is_call and time_value < dividend)

    return {
        held
        for held, quantity in account.quantities().items()
        if isinstance(held, Contract) and quantity < 0 and day_of(held.expiry) > moment.day
        if is_exercisable(held, moment.spot) and is_exercised(held)
    }


def assign(account: Account, contracts: set[Contract], spot: float) -> list[Settled]:
    """Assign the account's net short position in each, the strategy's before its hedge's."""
    settled = []
    owners: tuple[Owner, ...] = ("strategy", "hedge")
    for contract in sorted(contracts):
        for owner in owners:
            held = (account.quantities(whose).get(contract, 0) for whose in (owner, None))
            if (quantity := max(held)) < 0:
                settled.append(deliver(account, owner, contract, quantity, spot))
    return [item._replace(early=True) for item in settled]
