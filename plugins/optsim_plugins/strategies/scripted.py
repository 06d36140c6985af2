"""Orders written in the scenario."""

from datetime import date, datetime, time
from typing import Annotated, Any

from pydantic import Field, field_validator

from optsim import (
    Context,
    Contract,
    InputError,
    QuoteEvent,
    Settings,
    SpotEvent,
    Strategy,
    When,
)


class ScriptedOrder(Settings):
    """One entry of `orders`."""

    at: When
    legs: Annotated[dict[str, float], Field(min_length=1)]
    limit: float | None = None
    until: When | None = None

    @field_validator("legs", mode="before")
    @classmethod
    def _as_text(cls, legs: Any) -> Any:
        return {str(leg): q for leg, q in legs.items()} if isinstance(legs, dict) else legs

    @field_validator("legs")
    @classmethod
    def _tradable(cls, legs: dict[str, float]) -> dict[str, float]:
        for leg, quantity in legs.items():
            if not quantity:
                raise ValueError(f"the quantity of {leg} is zero; remove the leg")
            if leg != "underlying" and Contract.parse(leg) and not quantity.is_integer():
                raise ValueError(f"options trade in whole contracts, so {leg} cannot be {quantity}")
        return legs


class Scripted(Strategy):
    """Send a fixed list of orders."""

    orders: list[ScriptedOrder]
    """Each has `at` (a date, for that day's first quotes, or a time), `legs`, and optionally
    `limit` (the net price of one unit; a credit is negative) and `until`."""

    recurring = False

    def on_start(self, ctx: Context) -> None:
        self._waiting = sorted(self.orders, key=lambda order: _due(order.at, ctx))

    def on_spot(self, ctx: Context, event: SpotEvent) -> None:
        if not ctx.chain:
            self._send_due(ctx)

    def on_quotes(self, ctx: Context, event: QuoteEvent) -> None:
        self._send_due(ctx)

    def on_end(self, ctx: Context) -> None:
        self._send_due(ctx)
        for order in self._waiting:
            ctx.warn(f"the order at {order.at} was never sent, as the market ended before it")

    def _send_due(self, ctx: Context) -> None:
        while self._waiting and _due(self._waiting[0].at, ctx) <= ctx.time:
            order = self._waiting.pop(0)
            day, until = _due(order.at, ctx).date(), order.until
            if day < ctx.time.date() and until is None:
                ctx.warn(f"there were no quotes for the order at {order.at}")
                until = day
            try:
                ctx.order(order.legs, order.limit, until=until)
            except (LookupError, ValueError) as error:
                raise InputError(f"orders.{self.orders.index(order)}.legs: {error}") from None


def _due(at: date, ctx: Context) -> datetime:
    when = at if isinstance(at, datetime) else datetime.combine(at, time())
    return when.astimezone(ctx.time.tzinfo) if when.tzinfo else when.replace(tzinfo=ctx.time.tzinfo)
