"""What a shock cost one strategy, and the cash that would have seen it through."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from optsim.engine.desk import Desk
from optsim.engine.totals import standing, times_of
from optsim.instruments.time import DAY, date_of

_MOST_TRIES = 8
_HALF_A_CENT = 0.005

Rerun = Callable[[float], Desk | None]
"""The same replay with so much more cash, and no liquidation. None if the strategy failed."""


@dataclass(frozen=True)
class Outcome:
    """One strategy under one shock."""

    desk: Desk
    unliquidated: Desk
    """The same replay, had margin calls closed nothing."""
    cash_needed: float
    """NaN if more cash does not end the calls."""
    start: int | None = None
    """The session on which the shock lands. The unshocked run has none."""
    first_change: int | None = None
    would_call_at: int | None = None
    """If it brings no margin call, another session on which it would."""

    @classmethod
    def of(
        cls, desk: Desk, rerun: Rerun, start: int | None = None, first_change: int | None = None
    ) -> "Outcome":
        """A liquidation hides how deep the hole would have got, so that takes another replay."""
        is_cut = desk.supervisor.margin_calls and desk.portfolio.terms.on_margin_call != "notify"
        unliquidated = (rerun(0.0) if is_cut else None) or desk
        return cls(desk, unliquidated, _cash_needed(unliquidated, rerun), start, first_change)

    def doubts(self) -> Iterator[str]:
        if self.would_call_at is not None:
            yield (
                "brings no margin call on the day when it loses the most, but would at once with "
                f"`at: {date_of(self.would_call_at)}`"
            )
        if self._lands_unevenly():
            yield (
                "reaches its markets at different times. Between them one is hit and another not "
                "yet, so where they offset each other the trough and any margin call are too harsh"
            )
        if math.isnan(self.cash_needed):
            yield (
                "brings margin calls that no amount of cash tried could meet; the strategy may "
                "take larger positions as it is given more"
            )

    def _lands_unevenly(self) -> bool:
        held = (times_of(seat) for seat in self.desk.seats if seat.positions["time"].size)
        firsts = (times[times // DAY >= (self.first_change or 0)][:1] for times in held)
        return len({first.item() for first in firsts if first.size}) > 1

    def figures(self, base: Desk) -> dict[str, Any]:
        first_day = trough = 0.0
        trough_at = None
        if self.start is not None and self.first_change is not None:
            times = np.union1d(self.desk.ticks["time"], base.ticks["time"])
            own, plain = (
                standing(desk.ticks["equity"], desk.ticks["time"], times)
                for desk in (self.desk, base)
            )
            less, days = own - plain, times // DAY
            first_day = less[days <= self.start][-1]
            since = min(int(days.searchsorted(self.first_change)), len(days) - 1)
            row = since + int(less[since:].argmin())
            trough, trough_at = less[row], date_of(days.item(row))
        money = {
            "first_day": first_day,
            "trough": trough,
            "lowest_excess": min(lowest_excess(self.desk), lowest_excess(self.unliquidated)),
            "cash_needed": self.cash_needed,
        }
        return {
            "at": None if self.start is None else date_of(self.start),
            **{key: round(float(value), 8) + 0.0 for key, value in money.items()},
            "trough_at": trough_at,
            "would_call_at": None if self.would_call_at is None else date_of(self.would_call_at),
        }


def lowest_excess(desk: Desk) -> float:
    """The least equity over the requirement, before a call or an alert closed anything."""
    recorded = desk.ticks["equity"] - desk.ticks["margin"]
    return min(float(recorded.min()), desk.supervisor.least_excess)


def _cash_needed(unliquidated: Desk, rerun: Rerun) -> float:
    """More cash may admit orders that margin had rejected, so each amount is tried in a replay."""
    desk: Desk | None = unliquidated
    cash = 0.0
    for _ in range(_MOST_TRIES):
        if desk is None:
            break
        short = -lowest_excess(desk)
        if short < _HALF_A_CENT and not desk.supervisor.margin_calls:
            return cash
        cash += max(math.ceil(round(100 * short, 4)), 1) / 100
        desk = rerun(cash)
    return math.nan
