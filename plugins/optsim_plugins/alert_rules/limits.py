"""The usual desk limits."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from optsim import AlertRule, AlertState, InputError, Money

Amount = Annotated[Money, Field(ge=0)]


def above(amount: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    """Money is compared in cents, so a loss of exactly the limit never passes it by rounding."""
    return np.rint(amount * 100) > np.rint(limit * 100)


class LossLimit(AlertRule):
    """The loss exceeds an amount."""

    limit: Amount
    """The loss, as a positive amount of money."""
    since: Literal["start", "entry"] = "start"
    """`start` is the account's loss over the run; `entry` the present position's, as a stop."""

    def breached(self, state: AlertState) -> np.ndarray:
        return above(self._loss(state), self.limit)

    def safe_equity(self, starting: float, peak: float) -> float:
        return starting - self.limit if self.since == "start" else math.inf

    def watches_account(self) -> bool:
        return self.since == "start"

    def describe(self, state: AlertState) -> str:
        return f"the loss is {self._loss(state).item():,.2f}, over the limit of {self.limit:,.2f}"

    def _loss(self, state: AlertState) -> np.ndarray:
        return state.starting_equity - state.equity if self.since == "start" else -state.pnl


class Drawdown(AlertRule):
    """Equity is too far below its peak."""

    limit: Amount | None = None
    """The fall as an amount of money."""
    share: Annotated[float, Field(gt=0, le=1)] | None = None
    """The fall as a share of the peak, such as 10%."""

    def check(self) -> None:
        if (self.limit is None) == (self.share is None):
            raise InputError("give either limit, an amount of money, or share, such as 10%")

    def breached(self, state: AlertState) -> np.ndarray:
        allowed = self.share * state.peak_equity if self.share else self.limit or 0.0
        return above(state.peak_equity - state.equity, allowed)

    def safe_equity(self, starting: float, peak: float) -> float:
        return peak - (self.share * peak if self.share else self.limit or 0.0)

    def watches_account(self) -> bool:
        return True

    def describe(self, state: AlertState) -> str:
        peak = state.peak_equity.item()
        return f"equity is {peak - state.equity.item():,.2f} below its peak of {peak:,.2f}"


class GreekLimit(AlertRule):
    """A greek of the account, hedge included, is too large in either direction."""

    greek: Literal["delta", "gamma", "vega", "theta"] = "delta"
    """Delta is in units of the underlying, vega per volatility point and theta per day."""
    limit: Annotated[float, Field(ge=0)]
    """The largest size allowed."""

    def breached(self, state: AlertState) -> np.ndarray:
        return np.abs(getattr(state.net, self.greek)) > self.limit

    def describe(self, state: AlertState) -> str:
        size = getattr(state.net, self.greek).item()
        return f"{self.greek} is {size:,.6g}, beyond the limit of {self.limit:,g}"


class MarginUse(AlertRule):
    """The margin requirement takes too large a share of equity."""

    limit: Annotated[float, Field(gt=0, le=1)] = 0.8
    """The share of equity."""

    def breached(self, state: AlertState) -> np.ndarray:
        return (state.margin > 0) & above(state.margin, self.limit * state.equity)

    def watches_account(self) -> bool:
        return True

    def describe(self, state: AlertState) -> str:
        margin, equity = state.margin.item(), state.equity.item()
        return f"margin of {margin:,.2f} is over {self.limit:.0%} of equity, which is {equity:,.2f}"


class StaleMarks(AlertRule):
    """Held options have no usable quote and are marked by a model."""

    limit: Annotated[int, Field(ge=0)] = 0
    """How many such options to tolerate."""

    def breached(self, state: AlertState) -> np.ndarray:
        return np.full(state.equity.shape, state.stale > self.limit)

    def describe(self, state: AlertState) -> str:
        return f"held options with no usable quote: {state.stale}"
