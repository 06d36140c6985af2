"""The quotes of one root and expiry at one instant."""

import math
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from optsim.data.rows import Rows
from optsim.foundation.errors import NoQuoteError
from optsim.instruments.contract import Contract
from optsim.instruments.time import day_of, stamp
from optsim.market.american import american_forward
from optsim.market.moment import Moment
from optsim.market.nearness import Measure, is_far
from optsim.pricing import Valuation, implied_vol, parity_forward
from optsim.pricing.arrays import Flags, Floats, lazy
from optsim.pricing.early_implied import vol_matching

_EXTRAS = {
    "iv": "quoted_iv",
    "delta": "quoted_delta",
    "volume": "volume",
    "open_interest": "open_interest",
}


class Quote(NamedTuple):
    """A side that is missing is NaN. Nobody can sell at a bid of zero."""

    bid: float
    ask: float

    @property
    def mid(self) -> float:
        return (self.bid + self.ask) / 2


def _frozen(values: np.ndarray) -> np.ndarray:
    values.setflags(write=False)
    return values


class Expiry:
    """Read-only columns with one entry a contract: calls, then puts, each by rising strike.

    The forward, implied volatilities and greeks are computed when first read, once for all
    strategies.
    """

    def __init__(self, moment: Moment, root: str, expiry: date, calls: int, rows: Rows) -> None:
        self._moment, self._calls, self._rows = moment, calls, rows
        self.root = root
        self.date = expiry
        self.years = moment.years_to(root, expiry)
        """Time to the settlement instant."""
        self.days = day_of(expiry) - moment.day
        """Calendar days from today."""
        self.multiplier = moment.product.multiplier_of(root, expiry, moment.day)
        """The units of the underlying in one contract."""
        self.strike: Floats = _frozen(rows["strike"])
        self.bid: Floats = _frozen(rows["bid"])
        self.ask: Floats = _frozen(rows["ask"])

    def __len__(self) -> int:
        return len(self.strike)

    def __repr__(self) -> str:
        return f"<Expiry {f'{self.root} {self.date}'.lstrip()}: {len(self)} quotes>"

    @lazy
    def is_call(self) -> Flags:
        return _frozen(np.arange(len(self)) < self._calls)

    @lazy
    def mid(self) -> Floats:
        """NaN where a side is missing or the spread is too wide to mean anything."""
        spot = np.nan_to_num(self._moment.spot, nan=0.0) or self.strike
        spread = self.ask - self.bid
        material = spread > np.maximum(0.001 * spot, 5 * self._moment.product.smallest_tick)
        wide = (material & (spread > 2 * self.bid)) | (
            spread > np.maximum(0.05 * spot, self.bid / 2)
        )
        return _frozen(np.where(wide, np.nan, (self.bid + self.ask) / 2))

    @lazy
    def forward(self) -> float:
        """From put-call parity; if no strike has both sides quoted, at the last implied yield."""
        implied = self._parity_forward
        return self._moment.kept_forward(self.root, self.date) if math.isnan(implied) else implied

    @lazy
    def iv(self) -> Floats:
        """The implied volatility of each mid; NaN outside the no-arbitrage bounds."""
        return _frozen(self._implied(slice(None)))

    @lazy
    def greeks(self) -> Valuation:
        """Per unit of the underlying, at `iv`, or at the smile's volatility where that is NaN."""
        vol = np.where(np.isnan(self.iv), self.vol_at(self.strike), self.iv)
        return self._valuation(slice(None), vol)

    def vol_at(self, strike: Floats | float) -> Floats:
        """The smile: linear between quoted strikes, flat beyond them, NaN if there are none."""
        strikes, vols = self._smile
        if not len(vols):
            return np.full(np.shape(strike), np.nan)
        return np.asarray(np.interp(strike, strikes, vols))

    def call(
        self,
        *,
        strike: float | None = None,
        delta: float | None = None,
        moneyness: float | None = None,
        price: float | None = None,
    ) -> Contract:
        """The tradable call nearest the forward, or nearest the one target given.

        `moneyness` is strike over spot, and `price` is compared with the mid.
        """
        return self._nearest(slice(0, self._calls), strike, delta, moneyness, price)

    def put(
        self,
        *,
        strike: float | None = None,
        delta: float | None = None,
        moneyness: float | None = None,
        price: float | None = None,
    ) -> Contract:
        """As `call`. The sign of `delta` does not matter."""
        return self._nearest(slice(self._calls, len(self)), strike, delta, moneyness, price)

    def contract(self, row: int) -> Contract:
        """The contract at a position in the columns."""
        right = self.is_call[row]
        return Contract(self.root, self.date, float(self.strike[row]), "C" if right else "P")

    def to_frame(self) -> pd.DataFrame:
        """A table of the quotes and their greeks, with the vendor's own figures if it has any."""
        greeks = self.greeks
        return pd.DataFrame(
            {
                "contract": [self.contract(row) for row in range(len(self))],
                "strike": self.strike,
                "right": np.where(self.is_call, "C", "P"),
                "bid": self.bid,
                "ask": self.ask,
                "mid": self.mid,
                "iv": self.iv,
                "delta": greeks.delta,
                "gamma": greeks.gamma,
                "vega": greeks.vega_per_point,
                "theta": greeks.theta_per_day,
            }
            | {title: self._rows[name] for name, title in _EXTRAS.items() if name in self._rows}
        )

    def _valuation(self, rows: slice, vol: Floats | float) -> Valuation:
        sign = np.where(self.is_call[rows], 1.0, -1.0)
        return self._moment.valuation(sign, self.strike[rows], self.years, vol, self.forward)

    def _implied(self, rows: slice) -> Floats:
        if self._moment.product.american:
            return vol_matching(self._valuation(rows, math.nan), self.mid[rows])
        right, mid, strike = self.is_call[rows], self.mid[rows], self.strike[rows]
        return implied_vol(right, mid, self.forward, strike, self.years, self._moment.rate)

    def _iv_at(self, row: int) -> float:
        """An American expiry is dear to solve in full, and a mark needs one row of it."""
        if self._moment.product.american and "iv" not in vars(self):
            return float(self._implied(slice(row, row + 1))[0])
        return float(self.iv[row])

    @lazy
    def _tradable(self) -> Flags:
        return (self.bid > 0) & (self.ask > 0)

    @lazy
    def _pairs(self) -> tuple[Floats, Floats, Floats]:
        mid = np.where(self._tradable, self.mid, np.nan)
        calls, puts = self.strike[: self._calls], self.strike[self._calls :]
        if not len(calls) or not len(puts):
            return calls[:0], calls[:0], calls[:0]
        twin = np.minimum(puts.searchsorted(calls), len(puts) - 1)
        put = np.where(puts[twin] == calls, mid[self._calls :][twin], np.nan)
        return calls, mid[: self._calls], put

    @lazy
    def _parity_forward(self) -> float:
        if not len(self._pairs[0]):
            return math.nan
        if self._moment.product.american:
            return american_forward(*self._pairs, self.years, self._moment)
        return parity_forward(*self._pairs, self.years, self._moment.rate)

    def _implied_yield(self) -> float:
        excess = math.log(self._moment.forward(self.years) / self._parity_forward) / self.years
        return 0.0 if math.isnan(excess) else excess

    @lazy
    def _smile(self) -> tuple[Floats, Floats]:
        """One volatility a strike, from the out-of-the-money side where that has a bid."""
        usable = ~np.isnan(self.iv)
        if (usable & self._tradable).any():
            usable &= self._tradable
        in_the_money = (self.is_call == (self.strike < self.forward))[usable]
        order = np.lexsort((in_the_money, self.strike[usable]))
        strikes, first = np.unique(self.strike[usable][order], return_index=True)
        return strikes, self.iv[usable][order][first]

    def _row(self, strike: float, is_call: bool) -> int | None:
        start, stop = (0, self._calls) if is_call else (self._calls, len(self))
        row = start + int(self.strike[start:stop].searchsorted(strike * (1 - 1e-12)))
        return row if row < stop and self.strike[row] <= strike * (1 + 1e-12) else None

    def _nearest(
        self,
        side: slice,
        strike: float | None,
        delta: float | None,
        moneyness: float | None,
        price: float | None,
    ) -> Contract:
        if sum(target is not None for target in (strike, delta, moneyness, price)) > 1:
            raise TypeError("give only one of strike, delta, moneyness and price")
        measure: Measure
        if delta is not None:
            if abs(delta) > 1:
                raise ValueError(f"delta is between -1 and 1, not {delta}; 25 delta is 0.25")
            measure, values, target = "delta", np.abs(self.greeks.delta), abs(delta)
        elif price is not None:
            measure, values, target = "price", self.mid, price
        elif moneyness is not None:
            if not 0 < moneyness < 10:
                raise ValueError(f"moneyness is strike over spot, not {moneyness}; 95% is 0.95")
            measure, values, target = "strike", self.strike, moneyness * self._moment.spot
        else:
            measure, values = "strike", self.strike
            target = self.forward if strike is None else strike
        candidates = (
            np.flatnonzero((self._tradable & ~np.isnan(values - target))[side]) + side.start
        )
        if not candidates.size:
            raise NoQuoteError(f"no such option of {self.date} has both a bid and an ask")
        row = candidates[np.abs(values[candidates] - target).argmin()]
        contract, found = self.contract(row), float(values[row])
        if is_far(measure, target, found, values[candidates], self._moment.product.smallest_tick):
            self._moment.warn(
                f"A {measure} of {target:.6g} was asked for at {stamp(self._moment.instant)}, but "
                f"the nearest option with a bid and an ask is {contract}"
                + f", at {found:.3g}"
                * (measure != "strike"),
                ("far", measure),
            )
        return contract
