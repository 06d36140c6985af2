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


def minor(amount: float) -> int:
    return round(amount * MINOR_UNITS)


def cents(amount: float) -> int:
    """Money is compared in cents, so that float noise never decides an order or a margin call."""
    return round(amount * 100)


class Ledger:
    """Debits are positive: an asset or an expense has a positive balance, income a negative one.

    `positions` are at cost, and `variation` is the value of futures that is not owed, being
    settled daily.
    """

    def __init__(self) -> None:
        self.units = dict.fromkeys(_ACCOUNTS, 0)
        """Each account's balance, in minor units."""
        self._entries: list[Any] = []  # flat, since a million small tuples would slow the collector
        self._postings: list[Any] = []

    def post(self, instant: int, memo: str, postings: dict[str, int], underlying: str = "") -> None:
        if sum(postings.values()):
            raise ArithmeticError(f"the entry {memo!r} does not balance: {postings}")
        written, units = self._postings, self.units
        before = len(written)
        for account, amount in postings.items():
            if amount:
                units[account] += amount
                written += account, amount
        if count := (len(written) - before) // 2:
            self._entries += instant, memo, underlying, count

    def receive(
        self, instant: int, memo: str, source: str, amount: int, underlying: str = ""
    ) -> None:
        """Move an amount from one account to cash, or back if it is negative."""
        if amount:
            self.units["cash"] += amount
            self.units[source] -= amount
            self._entries += instant, memo, underlying, 2
            self._postings += "cash", amount, source, -amount

    def balance(self, account: str) -> float:
        return self.units[account] / MINOR_UNITS

    def entries(self) -> list[list[Any]]:
        """Columns of each one's instant, memo, underlying and number of postings."""
        return [self._entries[n::4] for n in range(4)]

    def postings(self) -> list[list[Any]]:
        """Columns of each one's account and amount, in the order of the entries."""
        return [self._postings[n::2] for n in range(2)]
