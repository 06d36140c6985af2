"""The three objectives, and the quadratic program that solves them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from optsim import InputError
from optsim_plugins.markowitz.laws import Floats, require_positive

_TOLERANCE = 1e-7
_LEAST_PROGRESS = 1e-3  # less than this share of the way to a target is only rounding
_MOST_WIDENINGS, _BISECTIONS = 12, 30


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What makes one portfolio better than another. Give exactly one of the three."""

    target_return: float | None = None
    """The least variance, for an expected annual return of at least this."""
    target_std: float | None = None
    """The most expected return, for an annual deviation of at most this."""
    risk_aversion: float | None = None
    """The most of mean - risk_aversion/2 x variance, both of the return to the horizon."""

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if len(given) != 1:
            raise InputError(
                "give one of target_return, target_std and risk_aversion"
                + f", not {' and '.join(given)}" * bool(given)
            )
        if self.target_return is None:
            require_positive(**given)
        elif not -1 < self.target_return < math.inf:
            raise InputError(f"target_return is {self.target_return:g}; give more than -1")


@dataclass(frozen=True)
class Objective:
    """A goal over one holding period. A gain is an expected return less the riskless one."""

    least_gain: float | None = None
    most_deviation: float | None = None
    risk_aversion: float | None = None

    @classmethod
    def of(cls, goal: Goal, rate: float, years: float) -> "Objective":
        if goal.target_return is not None:
            return cls(least_gain=(1 + goal.target_return) ** years - math.exp(rate * years))
        if goal.target_std is not None:
            return cls(most_deviation=goal.target_std * math.sqrt(years))
        return cls(risk_aversion=goal.risk_aversion)

    def score(self, gain: float, variance: float) -> float:
        """Lower is better."""
        if self.least_gain is not None:
            return math.sqrt(variance)
        return (self.risk_aversion or 0) / 2 * variance - gain

    def allows(self, gain: float, variance: float) -> bool:
        if self.least_gain is not None:
            return gain >= self.least_gain - 1e-12
        return self.most_deviation is None or variance <= self.most_deviation**2


@dataclass
class Effort:
    """Counts the programs solved, so that a search can be limited without a clock."""

    solves: int = 0


@dataclass(frozen=True)
class Program:
    """Choose y with rows @ y >= floors. Its gain is gain @ y, and its variance is y @ y.

    The methods return None if nothing is feasible.
    """

    gain: Floats
    rows: Floats
    floors: Floats
    effort: Effort = field(default_factory=Effort)

    def within(self, rows: Floats, lows: Floats, highs: Floats) -> "Program":
        """The same program with lows <= rows @ y <= highs, where a limit may be infinite."""
        floors = np.concatenate([self.floors, lows, -highs])
        kept = np.isfinite(floors)
        return replace(self, rows=np.vstack([self.rows, rows, -rows])[kept], floors=floors[kept])

    def solve(self, objective: Objective) -> Floats | None:
        if objective.least_gain is not None:
            return self.safest(objective.least_gain)
        if objective.most_deviation is not None:
            return self._boldest(objective.most_deviation)
        assert objective.risk_aversion is not None
        return self._trade_off(1 / objective.risk_aversion)

    def safest(self, gain: float | None = None) -> Floats | None:
        """The least variance, for at least this gain if one is given."""
        if gain is None:
            return self._shortest(self.rows, self.floors)
        return self._shortest(np.vstack([self.rows, self.gain]), np.append(self.floors, gain))

    def nearest(self, objective: Objective) -> Floats | None:
        """For an objective out of reach: the most gain below it, or the least deviation above."""
        best = safest = self.safest()
        if best is None or objective.least_gain is None:
            return best
        low, high = float(self.gain @ best), objective.least_gain
        worth_the_risk = low + _LEAST_PROGRESS * (high - low)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if (found := self.safest(middle)) is None:
                high = middle
            else:
                low, best = middle, found
        return best if low > worth_the_risk else safest

    def _trade_off(self, tolerance: float) -> Floats | None:
        """The most of gain - variance / (2 tolerance): the feasible point nearest the ideal."""
        ideal = tolerance * self.gain
        step = self._shortest(self.rows, self.floors - self.rows @ ideal)
        return None if step is None else ideal + step

    def _boldest(self, deviation: float) -> Floats | None:
        """The most gain for a deviation, by the tolerance for risk that leads to it."""
        from scipy.optimize import brentq

        def excess(tolerance: float) -> float:
            found = self._trade_off(tolerance)
            return deviation if found is None else float(np.linalg.norm(found)) - deviation

        if excess(0) > 0:
            return None
        if not self.gain.any():
            return self.safest()
        low, high = 0.0, deviation / float(np.linalg.norm(self.gain))
        for _ in range(_MOST_WIDENINGS):
            if excess(high) >= 0:
                return self._trade_off(brentq(excess, low, high, rtol=1e-9, disp=False))
            low, high = high, 5 * high
        return self._trade_off(low)  # the other limits bind first

    def _shortest(self, rows: Floats, floors: Floats) -> Floats | None:
        """The shortest y with rows @ y >= floors.

        This is least-distance programming, which one non-negative least squares solves exactly
        (Lawson and Hanson, Solving Least Squares Problems, 1974).
        """
        from scipy.optimize import nnls

        self.effort.solves += 1
        lengths = np.linalg.norm(rows, axis=1)
        if (floors[lengths == 0] > 0).any():
            return None
        live = lengths > 0
        rows, floors = rows[live] / lengths[live, None], floors[live] / lengths[live]
        if (scale := floors.max(initial=0)) <= 0:
            return np.zeros(len(self.gain))
        matrix = np.vstack([rows.T, floors / scale])
        wanted = np.append(np.zeros(len(self.gain)), 1)
        multipliers, _ = nnls(matrix, wanted, maxiter=100 * len(floors))
        # Solving the binding rows afresh is more precise than reading y from the residual.
        binding = multipliers > 0
        y = np.linalg.lstsq(rows[binding], floors[binding])[0]
        return y if (rows @ y >= floors - _TOLERANCE * scale).all() else None
