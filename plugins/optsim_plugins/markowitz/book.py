"""The efficient book of listed options, at bids and asks and within limits."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optsim_plugins.markowitz.laws import Floats, annual_return
from optsim_plugins.markowitz.listed import Menu
from optsim_plugins.markowitz.lots import LotProblem, Relaxation, sides, whole_lots
from optsim_plugins.markowitz.payoff import Target
from optsim_plugins.markowitz.program import Goal, Objective

_RIDGE = 1e-6  # of the variance of as many units of the underlying
_NEAR = 0.1  # a greek meets a single number within this share of the largest lot's greek
_MARGIN_STEPS = 7
_MARGIN_ROOM = 0.95  # the fractional answer leaves room for whole lots


@dataclass(frozen=True)
class Limits:
    """Margin and loss are shares of equity, and `crash` is a share of the spot."""

    margin: float
    loss: float
    crash: float
    lots: int | None
    greeks: Mapping[str, Target]


@dataclass(frozen=True)
class Book:
    """Lots of a menu's instruments. Their return is to the expiry, on all the equity."""

    lots: Floats
    years: float
    mean: float
    deviation: float
    crash_loss: float

    @property
    def expected_return(self) -> float:
        return annual_return(1 + self.mean, self.years)

    @property
    def std(self) -> float:
        return self.deviation / math.sqrt(self.years)


@dataclass(frozen=True)
class Choice:
    """The whole lots that were chosen, beside the fractional optimum."""

    book: Book | None
    """None if no book of whole lots was found."""
    fractional: Book | None
    """The continuous bound; or, if the goal is not `reachable`, what comes nearest to it."""
    reachable: bool
    lot_loss: float = math.nan
    """The share by which whole lots worsen the objective."""


class Allocator:
    """`costs` is the money lost in trading one lot, and `margin(lots)` the money a book needs."""

    def __init__(
        self,
        menu: Menu,
        limits: Limits,
        equity: float,
        costs: Floats,
        margin: Callable[[Floats], float],
    ) -> None:
        self._menu, self._limits, self._equity = menu, limits, equity
        self._costs, self._margin = np.tile(costs, 2) / equity, margin
        self._refusals = 0
        spot, crash = menu.model.spot, limits.crash
        kinks = np.append(menu.strikes, [spot * (1 - crash), spot * (1 + crash)])
        moves = [menu.profits(kinks), menu.profits_now(-crash), menu.profits_now(crash)]
        self._crashes = self._net(np.vstack(moves))

    def choose(self, goal: Goal, effort: int) -> Choice:
        """The best book whose margin, by the account's own model, is within the limit."""
        problem = self._within_margin(self.problem(goal))
        relaxation = Relaxation(problem)
        if (bound := relaxation.bound()) is None:
            return Choice(None, self._book(problem, relaxation.nearest()), reachable=False)
        lots, ideal = self._search(problem, bound, effort), problem.score(bound)
        loss = math.nan
        if lots is not None:
            loss = max(problem.score(lots) - ideal, 0) / abs(ideal) if abs(ideal) > 1e-9 else 0.0
        return Choice(self._book(problem, lots), self._book(problem, bound), True, loss)

    def problem(self, goal: Goal) -> LotProblem:
        """Everything but margin, in shares of equity."""
        menu, limits = self._menu, self._limits
        profits = menu.profits(menu.law.spots)
        shocks = menu.law.shocks(profits) / self._equity
        covariance = shocks.T @ shocks
        gain = self._net(menu.law.mean(profits))
        # The options' forward differs from the underlying's when the spot is stale or the yield is
        # wrong. That gap is no edge, so the underlying is priced at the worse of the two.
        gap = (menu.expiry.forward - menu.forward) * menu.units[-1] / self._equity
        gain[[len(menu.legs) - 1, -1]] -= [max(gap, 0), max(-gap, 0)]
        problem = LotProblem(
            objective=Objective.of(goal, menu.model.rate, menu.expiry.years),
            gain=gain,
            covariance=covariance,
            ridge=_RIDGE * covariance[-1, -1] * (menu.units / menu.units[-1]) ** 2,
            rows=self._crashes,
            floors=np.full(len(self._crashes), -limits.loss),
            most=np.append(np.full(len(menu.strikes), limits.lots or math.inf), math.inf),
        )
        for name, target in limits.greeks.items():
            greek = menu.greek(name)
            near = 0 if isinstance(target, tuple) else _NEAR * np.abs(greek).max()
            low, high = np.add(target, [-near, near])
            row = np.append(greek, -greek)
            problem = problem.with_limit(row, low).with_limit(-row, -high)
        return problem

    def profits(self, book: Book, spots: Floats) -> Floats:
        """The return to expiry at each settlement price, with costs and interest."""
        return self._menu.growth - 1 + self._net(self._menu.profits(spots)) @ sides(book.lots)

    def _search(self, problem: LotProblem, bound: Floats, effort: int) -> Floats | None:
        """A search that margin gets in the way of is repeated under lower caps."""
        self._refusals = 0
        found = [whole_lots(problem, effort, self._has_margin)]
        if self._refusals:
            limit = self._limits.margin
            used = max(float(self._alone @ sides(bound)), limit)
            for cap in dict.fromkeys([math.sqrt(used * limit), limit]):
                capped = problem.with_limit(-self._alone, -cap)
                found.append(whole_lots(capped, effort // 2, self._has_margin))
        return min((lots for lots in found if lots is not None), key=problem.score, default=None)

    @cached_property
    def _alone(self) -> Floats:
        """The margin of one lot of each side, with nothing beside it."""
        one = np.eye(len(self._menu.legs))
        return np.array([self._margin(lots) for lots in (*one, *-one)]) / self._equity

    def _within_margin(self, free: LotProblem) -> LotProblem:
        """Margin is not linear. Where it binds, the sum of the legs' separate margins is capped.

        That sum ignores offsets, so the cap is raised from the limit, by bisection, for as long as
        the account's model accepts the fractional answer.
        """
        relaxation = Relaxation(free)
        if (lots := relaxation.bound()) is None:
            lots = relaxation.nearest()
        if lots is None or self._has_margin(np.round(lots), _MARGIN_ROOM):
            return free
        alone = self._alone
        cap = low = self._limits.margin
        high = max(float(alone @ sides(lots)), low)
        for _ in range(_MARGIN_STEPS):
            middle = math.sqrt(low * high)
            if (lots := Relaxation(free.with_limit(-alone, -middle)).bound()) is None:
                low = middle
            elif self._has_margin(np.round(lots), _MARGIN_ROOM):
                cap = low = middle
            else:
                high = middle
        return free.with_limit(-alone, -cap)

    def _has_margin(self, lots: Floats, share: float = 1.0) -> bool:
        """Whether the book needs at most this share of the limit, once its costs are paid."""
        equity = self._equity * (1 - float(self._costs @ sides(lots)))
        fits = not lots.any() or self._margin(lots) <= share * self._limits.margin * equity
        self._refusals += not fits
        return fits

    def _book(self, problem: LotProblem, lots: Floats | None) -> Book | None:
        if lots is None:
            return None
        gain, variance = problem.moments(lots)
        loss = max(0.0, -float((self._crashes @ sides(lots)).min()))
        mean = self._menu.growth - 1 + gain
        return Book(lots, self._menu.expiry.years, mean, math.sqrt(variance), loss)

    def _net(self, profits: Floats) -> Floats:
        """From the money that one lot makes to the share of equity that each side makes."""
        both = np.concatenate([profits, -profits], axis=-1)
        return both / self._equity - self._menu.growth * self._costs
