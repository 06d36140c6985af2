"""A double-entry ledger in integers."""

from typing import Any

MINOR_UNITS = 10**8
"""To one unit of currency: fine enough for a fractional hedge of a one-dollar option."""

_ACCOUNTS = (
    "cash",
    "capital",
    "positions",
    "variation",
    "trading",
    "fees",
    "interest",
    "dividends",
)
_COLUMNS = 5


def minor(amount: float) -> int:
    return round(amount * MINOR_UNITS)


def major(units: int) -> float:
    return units / MINOR_UNITS


def cents(amount: float) -> int:
    """Money is compared in cents, so that float noise never decides an order or a margin call."""
    return round(amount * 100)


class Ledger:
    """Debits are positive: an asset or an expense has a positive balance, income a negative one.

    `positions` are at cost, and `variation` is the value of futures that is not owed, being
    settled daily.
    """

    def __init__(self) -> None:
        self.entries = 0
        self.units = dict.fromkeys(_ACCOUNTS, 0)
        """Each account's balance, in minor units."""
        self._postings: list[
            Any
        ] = []  # flat, since a million small tuples would slow the collector

    def post(self, instant: int, memo: str, postings: dict[str, int]) -> None:
        if sum(postings.values()):
            raise ArithmeticError(f"the entry {memo!r} does not balance: {postings}")
        number = self.entries + 1
        for account, amount in postings.items():
            if amount:
                self.entries = number
                self.units[account] += amount
                self._postings += instant, number, memo, account, amount

    def receive(self, instant: int, memo: str, source: str, amount: int) -> None:
        """Move an amount from one account to cash, or back if it is negative."""
        if amount:
            number = self.entries = self.entries + 1
            self.units["cash"] += amount
            self.units[source] -= amount
            self._postings += instant, number, memo, "cash", amount
            self._postings += instant, number, memo, source, -amount

    def balance(self, account: str) -> float:
        return self.units[account] / MINOR_UNITS

    def columns(self) -> list[list[Any]]:
        """Each posting's instant, the number and memo of its entry, its account and its amount."""
        return [self._postings[n::_COLUMNS] for n in range(_COLUMNS)]
