"""What a split does to positions and orders."""

import math
from collections.abc import Callable
from dataclasses import replace
from types import MappingProxyType
from typing import TypeVar

from optsim.account.broker import Broker
from optsim.account.position import DUST
from optsim.foundation.errors import InputError
from optsim.instruments.contract import Contract, Instrument
from optsim.market.marks import Mark

Held = TypeVar("Held", bound=Instrument)


def after_split(held: Held, ratio: float) -> Held:
    """A strike is divided by the ratio and rounded to a cent, as the clearing house does."""
    if not isinstance(held, Contract) or ratio == 1:
        return held
    return replace(held, strike=max(math.floor(held.strike / ratio * 100 + 0.5 + DUST), 1) / 100)


def split_positions(
    broker: Broker, ratio: float, prices: dict[Instrument, float], warn: Callable[[str], None]
) -> None:
    """Multiply what is held by `ratio`, at the same cost and the same value.

    A fraction that could not be traded is paid out in cash, at its price in `prices`, the last
    before the split.
    """
    account = broker.account
    before, account.positions = account.positions, {}
    account._last_marks = {
        after_split(contract, ratio): _rescaled(mark, ratio)
        for contract, mark in account._last_marks.items()
    }
    for (owner, old), position in before.items():
        new, lot = after_split(old, ratio), broker.dealer.lot(old)
        if (owner, new) in account.positions:
            raise InputError(f"the split would turn two held contracts into {new}; check its ratio")
        account.positions[owner, new] = position
        position.quantity *= ratio
        if lot and abs(odd := _odd_part(position.quantity, lot)):
            warn(f"the split left {odd:+.4g} of {new}, which was paid out in cash at its mark")
            account.trade(owner, new, -odd, prices[old] / ratio, 0.0, "split")
        if lot:
            position.quantity = round(position.quantity / lot) * lot


def split_orders(broker: Broker, ratio: float) -> None:
    """Rescale the resting orders, and cancel any that would be left with a fraction."""
    for order in list(broker.resting):
        legs = {after_split(leg, ratio): round(q * ratio, 9) for leg, q in order.legs.items()}
        if any(
            broker.dealer.lot(leg) and _odd_part(q, broker.dealer.lot(leg))
            for leg, q in legs.items()
        ):
            broker.cancel(order, "a split would have left it with a fraction")
        else:
            order.legs = MappingProxyType(legs)
            order.limit = None if order.limit is None else order.limit / ratio


def _odd_part(quantity: float, lot: float) -> float:
    odd = quantity - math.trunc(quantity / lot + math.copysign(DUST, quantity)) * lot
    return odd if abs(odd) >= DUST else 0.0


def _rescaled(mark: Mark, ratio: float) -> Mark:
    inputs = mark.greeks._inputs
    inputs |= {name: inputs[name] / ratio for name in ("spot", "strike")}
    if "dividends" in inputs:
        inputs["dividends"] = tuple((when, cash / ratio) for when, cash in inputs["dividends"])
    greeks = type(mark.greeks)(**inputs)
    return replace(
        mark, price=mark.price / ratio, time_value=mark.time_value / ratio, greeks=greeks
    )
