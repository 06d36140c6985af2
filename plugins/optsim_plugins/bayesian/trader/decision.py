"""One session's order: the limits as an integer program, solved until its margin fits."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optsim import Context, Contract
from optsim_plugins.bayesian.options import Floats
from optsim_plugins.bayesian.program import Limit, PerLot, Program
from optsim_plugins.bayesian.trader.candidates import Candidates
from optsim_plugins.bayesian.trader.purse import Purse
from optsim_plugins.bayesian.trader.settings import BayesianSettings

_ROUNDS = 20
_SHORT_EXPOSURE = 0.1  # of the spot, which is about what a naked option needs


class Decision(NamedTuple):
    """The program's outcome: an order's legs, and what they are expected to gain."""

    status: str
    """`optimal`; `tightened` to fit the margin; or `infeasible`, `solver_limit` or `margin`."""
    legs: dict[Contract, int]
    gain: float = 0.0


def decide(ctx: Context, settings: BayesianSettings, book: Candidates, purse: Purse) -> Decision:
    session = _Session(ctx, settings, book, purse)
    program, nothing = session.program(), np.zeros(len(book.held))
    status, lots = session.solve(program)
    gain = program.gain.total(lots)
    # Tightening is only a guess at the margin, so it must not force a losing trade on a good book.
    if gain <= 0 and status != "solver_limit" and program.allows(nothing) and session.fits(nothing):
        return Decision("optimal" if status == "optimal" else "tightened", {})
    return Decision(status, session.legs(lots), gain)


class _Session:
    """The limits and candidates of one session, from which its program is built."""

    def __init__(
        self, ctx: Context, settings: BayesianSettings, book: Candidates, purse: Purse
    ) -> None:
        self.ctx, self.settings, self.book, self.purse = ctx, settings, book, purse
        self.cost = self._paying(book.ask, book.bid)
        self.friction = self._paying(book.ask - book.mark, book.bid - book.mark)
        """By how much a trade lowers equity."""

    def program(self) -> Program:
        book, budget = self.book, Limit(self.cost, self.settings.budget - self.purse.total)
        ask, bid = (book.ask, book.bid) if book.reference is None else (book.reference,) * 2
        loss = self._paying(ask - book.value, bid - book.value)
        limits = [budget, *self._floors(), *self._delta_caps()]
        gain = PerLot(-loss.bought, -loss.sold)
        return Program(gain, book.held, *self._bounds(), limits)

    def solve(self, program: Program) -> tuple[str, Floats]:
        """Tighten until the margin fits: first in fractional lots, which is far quicker."""
        whole = self.settings.max_margin is None
        for _ in range(_ROUNDS):
            status, lots = program.solve(self.settings.gap, self.settings.max_nodes, whole)
            if status != "optimal":
                return ("margin" if program.exposure and status == "infeasible" else status), lots
            if not self.fits(lots):
                program = replace(program, exposure=self._tighter(program, lots))
            elif whole:
                return ("tightened" if program.exposure else "optimal"), lots
            else:
                whole = True
        return "margin", np.zeros_like(program.held)

    def _tighter(self, program: Program, lots: Floats) -> Limit:
        """The exposure of a book whose margin is too large, cut in proportion and a little more."""
        book = self.book
        weights = PerLot(book.mark, np.full(len(book.held), _SHORT_EXPOSURE * self.ctx.spot))
        exposure = weights.total(book.held + lots)
        exposure = min(exposure, program.exposure.room) if program.exposure else exposure
        cut = self._margin_cap(lots) / self.ctx.margin_after(self.legs(lots))
        return Limit(weights, 0.9 * cut * exposure)

    def fits(self, lots: Floats) -> bool:
        if self.settings.max_margin is None:
            return True
        return self.ctx.margin_after(self.legs(lots)) <= self._margin_cap(lots)

    def legs(self, lots: Floats) -> dict[Contract, int]:
        return {leg: int(n) for leg, n in zip(self.book.contracts, lots, strict=True) if n}

    def _margin_cap(self, lots: Floats) -> float:
        equity = max(self.ctx.equity - self.friction.total(lots), 0)
        return equity * (self.settings.max_margin or 1)

    def _paying(self, ask: Floats, bid: Floats) -> PerLot:
        """Money out, with fees. A side that cannot trade is NaN, and its bound is zero."""
        units, fee = self.book.units, self.ctx.execution.fee_per_contract
        return PerLot(np.nan_to_num(fee + units * ask), np.nan_to_num(fee - units * bid))

    def _bounds(self) -> tuple[Floats, Floats]:
        book, lots = self.book, self.settings.max_lots
        cap = lots if self.settings.cap_position else np.inf
        position = np.where(book.picked & self.ctx.can_open, cap, 0)
        buy = np.clip(position - book.held, 0, lots) * (book.ask > 0)
        sell = np.clip(position + book.held, 0, lots) * (book.bid > 0)
        return -sell, buy

    def _floors(self) -> Iterator[Limit]:
        book, net = self.book, self.settings.floor == "net"
        for series in book.intervals:
            bought, sold = (side * book.within(series) * net for side in self.cost)
            room = self.settings.max_loss - self.purse.spent[series] * net
            for payoff in book.payoffs(series, book.corners(series)) * self.book.units:
                yield Limit(PerLot(bought - payoff, sold + payoff), room + payoff @ book.held)

    def _delta_caps(self) -> Iterator[Limit]:
        """Against the equity that is left once the order's spread and fees are paid."""
        ctx, cap = self.ctx, self.settings.max_delta
        if cap is None:
            return
        bought, sold = (cap * side for side in self.friction)
        for signed_spot in (ctx.spot, -ctx.spot):
            per_lot = self.book.delta * self.book.units * signed_spot
            room = cap * ctx.equity - ctx.greeks.delta * signed_spot
            yield Limit(PerLot(bought + per_lot, sold - per_lot), room)
