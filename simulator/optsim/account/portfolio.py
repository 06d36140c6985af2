"""What the underlyings of one strategy share: the cash, the ledger and the equity."""

import math
from collections.abc import Callable

from optsim.account.ledger import MINOR_UNITS, Ledger, minor
from optsim.account.terms import AccountTerms
from optsim.instruments.time import YEAR
from optsim.market.curve import Curve


class Portfolio:
    """One cash balance over an `Account` for each underlying.

    Only those that have moved are valued again, so a tick costs nothing for a market that has none.
    """

    def __init__(self, terms: AccountTerms, rate: Curve, now: int) -> None:
        self.terms, self.rate, self.now = terms, rate, now
        self.ledger = Ledger()
        self.accounts = 0
        self.unvalued: dict[int, Callable[[], float]] = {}
        """For each account that has moved, what gives its worth in minor units."""
        self.unmargined: set[int] = set()
        """The accounts that have moved since their margin was looked at."""
        self._worths: list[float] = []
        self._worth = 0.0
        self.ledger.receive(now, "opening cash", "capital", minor(terms.cash))

    def join(self) -> int:
        """The number of one more account."""
        self._worths.append(0.0)
        self.accounts += 1
        return self.accounts - 1

    @property
    def cash(self) -> float:
        return self.ledger.units["cash"] / MINOR_UNITS

    @property
    def starting_equity(self) -> float:
        """The opening cash, with any opening book at its first marks."""
        return -self.ledger.units["capital"] / MINOR_UNITS

    @property
    def equity(self) -> float:
        """Cash plus marked positions."""
        while self.unvalued:
            number, worth = self.unvalued.popitem()
            self._worths[number] = worth()
            self._worth = sum(self._worths) / MINOR_UNITS
        return self.ledger.units["cash"] / MINOR_UNITS + self._worth

    def advance(self, now: int) -> None:
        """Earn or pay interest up to the clock's next tick."""
        before, self.now, cash = self.now, now, self.ledger.units["cash"]
        growth = self.rate.integral(before, now)
        if cash < 0:
            growth += self.terms.borrow_spread * (now - before) / YEAR
        if growth and cash:
            interest = round(cash / MINOR_UNITS * math.expm1(growth) * MINOR_UNITS)
            self.ledger.receive(now, "interest", "interest", interest)
