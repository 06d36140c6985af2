"""A double-entry ledger in integers."""

from collections import Counter
from typing import NamedTuple

MINOR_UNITS = 10**8
"""To one unit of currency: fine enough for a fractional hedge of a one-dollar option."""


def minor(amount: float) -> int:
    return round(amount * MINOR_UNITS)


def major(units: int) -> float:
    return units / MINOR_UNITS


def cents(amount: float) -> int:
    """Money is compared in cents, so that float noise never decides an order or a margin call."""
    return round(amount * 100)


class Entry(NamedTuple):
    instant: int
    memo: str
    postings: dict[str, int]


class Ledger:
    """Debits are positive: an asset or an expense has a positive balance, income a negative one.

    The accounts are `cash`, `capital`, `positions` (at cost), `variation` (the value of futures
    that is not owed, being settled daily), `trading`, `fees`, `interest` and `dividends`.
    """

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._balances: Counter[str] = Counter()

    def post(self, instant: int, memo: str, **postings: int) -> None:
        if sum(postings.values()):
            raise ArithmeticError(f"the entry {memo!r} does not balance: {postings}")
        if moved := {account: amount for account, amount in postings.items() if amount}:
            self.entries.append(Entry(instant, memo, moved))
            self._balances.update(moved)

    def balance(self, account: str) -> float:
        return major(self._balances[account])
