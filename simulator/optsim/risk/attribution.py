"""The change in equity, split by greek."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from optsim.account.broker import Broker
from optsim.account.settlement import Settled
from optsim.instruments.contract import Contract, Future
from optsim.instruments.time import DAY
from optsim.market.marks import Mark
from optsim.pricing.black import POINT


class Shares(NamedTuple):
    delta: float = 0.0
    gamma: float = 0.0
    vega: float = 0.0
    theta: float = 0.0
    interest: float = 0.0
    """With dividends."""
    costs: float = 0.0
    """Fees, and the distance from each fill to its mark."""
    residual: float = 0.0


class Attribution:
    """Explains each option's change in value by its greeks at the tick before.

    The residual is what that expansion misses, position by position. It is not a plug: the shares
    sum to the change in equity only if the ledger is right.
    """

    def __init__(self, broker: Broker) -> None:
        self._broker, self._account = broker, broker.account
        self._carry = self._costs = 0.0
        self._moves = Shares()

    def before_tick(self) -> None:
        account = self._account
        self._moment, held = account.moment, account.quantities()
        self._marks = {c: account.mark(c) for c in held if isinstance(c, Contract)}
        self._forwards = {f: account.price(f) for f in held if isinstance(f, Future)}
        self._held, self._spot = held, account.moment.spot
        self._carry, self._costs = self._totals()

    def after_split(self, ratio: float) -> None:
        """Restate the tick before in the new shares."""
        self._held, self._spot = self._account.quantities(), self._spot / ratio
        self._marks = self._account._last_marks
        self._forwards = {future: price / ratio for future, price in self._forwards.items()}

    def after_settlement(self, settled: Sequence[Settled], dividends: float) -> None:
        """Option prices foresee the fall in the spot by its `dividends`, so that is no move."""
        account = self._account
        ended = {item.contract: item for item in reversed(settled)}
        fixings = {item.contract: item.price for item in settled}
        days = (account.moment.instant - self._moment.instant) / DAY
        total = [0.0] * len(Shares._fields)
        for instrument, quantity in self._held.items():
            move = account.moment.spot - self._spot
            if isinstance(instrument, Future):
                forward = self._forwards[instrument]
                change = (fixings.get(instrument) or account.price(instrument)) - forward
                move = fixings.get(instrument, account.moment.spot) - self._spot + dividends
                delta = move * forward / self._spot
                theta = -self._moment.carry * forward * days / 365
                shares = Shares(delta=delta, theta=theta, residual=change - delta - theta)
            elif not isinstance(instrument, Contract):
                shares = Shares(delta=move)
            elif end := ended.get(instrument):
                before = self._marks[instrument]
                life = 0.0 if end.early else float(before.greeks.years) * 365
                move = 0.0 if end.early else end.price - self._spot + dividends
                shares = _explain(before, end.payoff, move, before.vol, life)
            else:
                now, move = account.mark(instrument), move + dividends
                shares = _explain(self._marks[instrument], now.price, move, now.vol, days)
            units = quantity * account.units(instrument)
            total = [sum_ + units * share for sum_, share in zip(total, shares, strict=True)]
        total[0] += sum(
            s.delivered * (account.moment.spot - s.price) for s in settled if s.delivered
        )
        self._moves = Shares(*total)

    def this_tick(self) -> Shares:
        carry, costs = self._totals()
        return self._moves._replace(interest=carry - self._carry, costs=costs - self._costs)

    def _totals(self) -> tuple[float, float]:
        balance = self._account.ledger.balance
        return -balance("interest") - balance("dividends"), -balance("fees") - self._broker.slippage


def _explain(before: Mark, price: float, move: float, vol: float, days: float) -> Shares:
    greeks = before.greeks
    terms = (
        greeks.delta * move,
        greeks.gamma * move * move / 2,
        greeks.vega_per_point * (vol - before.vol) / POINT,
        greeks.theta_per_day * days,
    )
    known = [0.0 if math.isnan(term) else float(term) for term in terms]
    return Shares(*known, residual=price - before.price - sum(known))  # type: ignore[misc]
