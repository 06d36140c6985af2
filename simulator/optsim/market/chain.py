"""All option quotes at one instant."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date

from optsim.foundation.errors import NoQuoteError
from optsim.instruments.contract import Contract
from optsim.instruments.time import day_of
from optsim.market.expiry import Expiry, Quote
from optsim.market.moment import Moment
from optsim.pricing.arrays import lazy

Series = tuple[str, date]


class Chain:
    """A read-only view of one instant's quotes. It is false when there are none.

    An expiry is built when first asked for, so a replay costs what its strategies touch.
    """

    def __init__(
        self,
        moment: Moment,
        listed: Mapping[Series, Callable[[Moment], Expiry]],
        bespoke: Callable[[Moment, Contract], Expiry | None] | None = None,
    ) -> None:
        """`bespoke` quotes a contract that is not listed, on a market with no exchange."""
        self._moment, self._listed, self._bespoke = moment, listed, bespoke
        self._built: dict[Series | Contract, Expiry | None] = {}

    def __bool__(self) -> bool:
        return bool(self._listed)

    def __iter__(self) -> Iterator[Expiry]:
        """The expiries in the order in which they settle."""
        return (self._build(series) for series in self._in_order)

    def __repr__(self) -> str:
        return f"<Chain at {self._moment.time:%Y-%m-%d %H:%M}: {len(self._listed)} expiries>"

    @property
    def spot(self) -> float:
        return self._moment.spot

    @property
    def dates(self) -> list[date]:
        """The expiry dates, in order."""
        return sorted({expiry for _, expiry in self._listed})

    def nearest_expiry(self, days: float = 0, root: str | None = None) -> Expiry:
        """The expiry with tradable quotes that is nearest to `days` calendar days away.

        Of two as near it takes the later, and so the one that settles on the close.
        """
        target = self._moment.day + days
        candidates = [series for series in reversed(self._in_order) if root in (None, series[0])]
        for series in sorted(candidates, key=lambda series: abs(day_of(series[1]) - target)):
            if self._build(series)._tradable.any():
                return self._build(series)
        raise NoQuoteError(f"no expiry{f' of root {root}' if root else ''} has a tradable quote")

    def expiry(self, on: date, root: str | None = None) -> Expiry:
        """The expiry on a date. Without a root, the last to settle that day."""
        session = self._moment.product.expiry_session(on)
        for series in reversed(self._in_order):
            if series[1] == session and root in (None, series[0]):
                return self._build(series)
        raise NoQuoteError(f"nothing that expires on {on} is quoted")

    def find(self, leg: str | Contract) -> Contract:
        """The contract written as `[ROOT] EXPIRY STRIKE C|P` or as an OSI symbol.

        It need not be quoted now. A `LookupError` asks for the root where two match.
        """
        product = self._moment.product
        wanted = Contract.parse(leg) if isinstance(leg, str) else leg
        wanted = replace(wanted, expiry=product.expiry_session(wanted.expiry))
        if wanted.root:
            return wanted
        roots = [root for root, expiry in self._in_order if expiry == wanted.expiry]
        quoted = [root for root in roots if self._locate(replace(wanted, root=root))]
        if len(quoted) > 1:
            choices = " and ".join(f"'{replace(wanted, root=root)}'" for root in quoted)
            raise LookupError(f"'{wanted}' matches both {choices}; write the root")
        return replace(wanted, root=(quoted or roots or [product.usual_root(wanted.expiry)])[0])

    def quote(self, contract: str | Contract) -> Quote | None:
        """The bid and ask, or None if the contract is not quoted now."""
        found = self._locate(self.find(contract))
        if found is None:
            return None
        expiry, row = found
        return Quote(float(expiry.bid[row]), float(expiry.ask[row]))

    def multiplier(self, contract: str | Contract) -> float:
        """The units of the underlying in one such contract."""
        found = self.find(contract)
        return self._moment.product.multiplier_of(found.root, found.expiry, self._moment.day)

    @lazy
    def _in_order(self) -> list[Series]:
        settles = self._moment.product.settles
        return sorted(self._listed, key=lambda series: (settles(*series), series))

    def _forward(self, root: str, expiry: date) -> float:
        if (root, expiry) in self._listed:
            return self._build((root, expiry)).forward
        return self._moment.kept_forward(root, expiry)

    def _build(self, series: Series) -> Expiry:
        expiry = self._built.get(series)
        if expiry is None:
            expiry = self._built[series] = self._listed[series](self._moment)
        return expiry

    def _expiry_of(self, contract: Contract) -> Expiry | None:
        """The expiry that has, or would have, the contract's quote."""
        series = (contract.root, contract.expiry)
        expiry = self._build(series) if series in self._listed else None
        if self._bespoke is None:
            return expiry
        if expiry is not None and expiry._row(contract.strike, contract.is_call) is not None:
            return expiry
        if contract not in self._built:
            self._built[contract] = self._bespoke(self._moment, contract)
        return self._built[contract]

    def _locate(self, contract: Contract) -> tuple[Expiry, int] | None:
        expiry = self._expiry_of(contract)
        row = None if expiry is None else expiry._row(contract.strike, contract.is_call)
        return None if expiry is None or row is None else (expiry, row)
