"""What a contract is worth when its quote may be missing or meaningless."""

import math
from dataclasses import dataclass
from typing import Literal

from optsim.instruments.contract import Contract
from optsim.market.chain import Chain
from optsim.market.expiry import Expiry
from optsim.market.moment import shocked_vol
from optsim.pricing import Valuation

Basis = Literal["mid", "twin", "neighbours", "last volatility", "last price"]

_LEAST_MARK = 0.005


@dataclass(frozen=True, slots=True)
class Mark:
    """A price per unit of the underlying, with the contract's greeks."""

    price: float
    basis: Basis
    vol: float
    """NaN if nothing has ever given one, in which case the greeks are those of intrinsic value."""
    greeks: Valuation
    time_value: float
    quoted_delta: float
    vol_added: float
    """The part of `vol` that shocks have added."""
    vol_is_own: bool
    """Whether `vol` explains the contract's own quote."""

    @property
    def stale(self) -> bool:
        return self.basis != "mid"


def mark(contract: Contract, chain: Chain, last: Mark | None) -> Mark:
    """The mid; else the twin's by parity; else by the neighbours' volatility; else its own last.

    Parity does not hold for American options, so the twin lends them its volatility instead.
    """
    moment = chain._moment
    years = moment.years_to(contract.root, contract.expiry)
    expiry = chain._expiry_of(contract)
    forward = (
        moment.kept_forward(contract.root, contract.expiry) if expiry is None else expiry.forward
    )
    discount = math.exp(-moment.rate * years)
    intrinsic = discount * contract.intrinsic(forward) if forward > 0 else 0.0
    if american := moment.product.american:
        intrinsic = max(intrinsic, contract.intrinsic(moment.spot))
    own = _Side(expiry, contract.strike, contract.is_call)
    vol, basis = _vol(contract, expiry, own, last)
    added = moment.vol_added(contract.strike, forward, years)
    if last and basis == "last volatility":
        vol = float(shocked_vol(vol, added - last.vol_added))
    sign = 1.0 if contract.is_call else -1.0
    greeks = moment.valuation(sign, contract.strike, years, vol if vol > 0 else 0.0, forward)

    price = own.mid
    if math.isnan(price):
        twin = _Side(expiry, contract.strike, not contract.is_call)
        parity = discount * (forward - contract.strike)
        price = twin.mid + (parity if contract.is_call else -parity)
        if twin.bid > 0 and price > intrinsic and not american:
            basis = "twin"
        elif vol > 0 and forward > 0:
            basis = "neighbours" if basis in ("mid", "twin") and not american else basis
            price = float(greeks.price)
        else:
            basis = "last price"
            price = intrinsic + last.time_value if last else own.only_side
        floor = min(last.price, _LEAST_MARK) if last else 0.0
        price = own.clip(max(price, floor))
    else:
        basis = "mid"
    return Mark(
        price, basis, vol, greeks, max(price - intrinsic, 0.0), own.quoted_delta, added, own.vol > 0
    )


def _vol(
    contract: Contract, expiry: Expiry | None, own: "_Side", last: Mark | None
) -> tuple[float, Basis]:
    if own.vol > 0:
        return own.vol, "mid"
    if expiry is not None:
        twin = _Side(expiry, contract.strike, not contract.is_call)
        if twin.bid > 0 and twin.vol > 0:
            return twin.vol, "twin"
        if (vol := float(expiry.vol_at(contract.strike))) > 0:
            return vol, "neighbours"
    return (last.vol if last else math.nan), "last volatility"


class _Side:
    """One row of an expiry, with NaN for whatever is not there."""

    bid = ask = mid = vol = quoted_delta = math.nan

    def __init__(self, expiry: Expiry | None, strike: float, is_call: bool) -> None:
        row = None if expiry is None else expiry._row(strike, is_call)
        if expiry is not None and row is not None:
            self.bid, self.ask = float(expiry.bid[row]), float(expiry.ask[row])
            self.mid, self.vol = float(expiry.mid[row]), expiry._iv_at(row)
            if "delta" in expiry._rows:
                self.quoted_delta = float(expiry._rows["delta"][row])

    @property
    def only_side(self) -> float:
        sides = [side for side in (self.bid, self.ask) if side >= 0]
        return sum(sides) / len(sides) if sides else math.nan

    def clip(self, price: float) -> float:
        """Even a wide or one-sided quote bounds the value."""
        if price < self.bid:
            return self.bid
        return self.ask if price > self.ask else price
