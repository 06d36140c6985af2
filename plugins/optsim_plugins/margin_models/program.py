"""A linear program that is solved again and again, for other costs and bounds."""

from typing import Any, NamedTuple

import highspy
import numpy as np

_TOLERANCE = 1e-7
_BASES_KEPT = 32
_WHOLE = 1e-6
_MOST_NODES, _MOST_NODES_NEARBY = 2000, 50  # counts and not seconds, so that a result repeats
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"small_matrix_value": 1e-4},
    {"small_matrix_value": 1e-3, "simplex_scale_strategy": 0},
)
"""After a crash one option may be worth a trillionth of another, which can defeat the solver."""


class _Basis(NamedTuple):
    """The optimal basis of one solution, as maps from the bounds and the costs."""

    amounts: np.ndarray
    """Gives the variables, and then the slack of each row."""
    reduced: np.ndarray
    """Gives the reduced costs of those."""


class Program:
    """Minimise costs · x, with x ≥ 0 and each row's terms · x at most its bound.

    Bounds are given for the first rows, and are zero for the rest.
    """

    def __init__(self, variables: int) -> None:
        self._variables = variables
        self._rows: list[tuple[np.ndarray, np.ndarray]] = []
        self._bases: list[_Basis] = []

    def limit(self, variables: np.ndarray, rows: np.ndarray) -> None:
        self._rows += [(variables[terms != 0], terms[terms != 0]) for terms in rows]

    def relaxed(self, costs: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """The best fractional solution for each column of costs and bounds.

        Few columns need the solver. A basis that was optimal once is so again wherever its solution
        is feasible and no reduced cost is negative.
        """
        solution, left = np.empty(costs.shape), np.arange(costs.shape[1])
        untried, used = list(self._bases), []
        while left.size:
            basis = untried.pop(0) if (known := bool(untried)) else self._basis(costs, bounds)
            amounts = basis.amounts @ bounds
            fits = (
                np.minimum(amounts.min(axis=0), (basis.reduced @ costs).min(axis=0)) > -_TOLERANCE
            )
            fits[0] |= not known
            if fits.any():
                used.append(basis)
                solution[:, left[fits]] = amounts[: self._variables, fits]
                left, costs, bounds = left[~fits], costs[:, ~fits], bounds[:, ~fits]
        others = [basis for basis in self._bases if not any(basis is each for each in used)]
        self._bases = (used + others)[:_BASES_KEPT]
        return solution

    def minimum(
        self, costs: np.ndarray, bounds: np.ndarray, whole: int, *, search: bool
    ) -> tuple[float, bool]:
        """The least cost found with the first `whole` variables whole, and whether it is proven.

        The relaxed solution is often whole already. If not, `search` branches and bounds over all
        variables. Otherwise only the split ones are searched, each between its two nearest whole
        numbers, which is quick on a program of any size.
        """
        solver = self._solved(costs, bounds)
        bound, values = solver.getObjectiveValue(), np.array(solver.getSolution().col_value[:whole])
        if not _fractions(solver, whole).any():
            return bound, True
        if search and _branch(solver, whole, _MOST_NODES):
            return solver.getObjectiveValue(), True
        nearest = np.floor(values + _WHOLE), np.ceil(values - _WHOLE)
        solver.changeColsBounds(whole, np.arange(whole), *nearest)
        solver.setOptionValue("presolve", "on")
        _branch(solver, whole, _MOST_NODES_NEARBY)
        if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            solver = self._solved(costs, bounds)
            _round_down(solver, whole)
        return solver.getObjectiveValue(), solver.getObjectiveValue() < bound + 0.005

    def _basis(self, costs: np.ndarray, bounds: np.ndarray) -> _Basis:
        """That which is optimal for the first column."""
        found = self._solved(costs[:, 0], bounds[:, 0]).getBasis()
        statuses = [*found.col_status, *found.row_status]
        basic = [
            n for n, status in enumerate(statuses) if status == highspy.HighsBasisStatus.kBasic
        ]
        matrix = np.hstack([np.zeros((len(basic), self._variables)), np.eye(len(basic))])
        for row, (variables, terms) in zip(matrix, self._rows, strict=True):
            row[variables] = terms
        inverse = np.zeros(matrix.shape[::-1])
        inverse[basic] = np.linalg.inv(matrix[:, basic])
        reduced = np.eye(len(inverse)) - (inverse @ matrix).T
        return _Basis(inverse[:, : len(bounds)], reduced[:, : self._variables])

    def _solved(self, costs: np.ndarray, bounds: np.ndarray) -> Any:
        for attempt in _ATTEMPTS:
            if _run(solver := self._solver(costs, bounds, attempt)):
                return solver
        raise ArithmeticError(f"no cheapest grouping was found: {solver.getModelStatus()}")

    def _solver(self, costs: np.ndarray, bounds: np.ndarray, attempt: dict[str, Any]) -> Any:
        solver, count = highspy.Highs(), self._variables
        options = {"output_flag": False, "presolve": "off", "mip_rel_gap": 0.0} | attempt
        for option, value in options.items():
            solver.setOptionValue(option, value)
        solver.addVars(count, np.zeros(count), np.full(count, np.inf))
        solver.changeColsCost(count, np.arange(count), costs)
        starts = np.cumsum([0, *(len(terms) for _, terms in self._rows)])
        variables, terms = map(np.concatenate, zip(*self._rows, strict=True))
        upper = np.append(bounds, np.zeros(len(self._rows) - len(bounds)))
        lower = np.full(len(upper), -np.inf)
        solver.addRows(len(upper), lower, upper, len(terms), starts[:-1], variables, terms)
        return solver


def _run(solver: Any) -> bool:
    solver.run()
    return bool(solver.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def _fractions(solver: Any, whole: int) -> np.ndarray:
    """The first variables, with zero for each that is whole."""
    values = np.array(solver.getSolution().col_value[:whole])
    return np.where(np.abs(values - values.round()) < _WHOLE, 0.0, values)


def _branch(solver: Any, whole: int, most_nodes: int) -> bool:
    """Whether the best whole solution was found, and proven."""
    solver.changeColsIntegrality(whole, np.arange(whole), np.ones(whole, np.uint8))
    solver.setOptionValue("mip_max_nodes", most_nodes)
    return _run(solver)


def _round_down(solver: Any, whole: int) -> None:
    """A last resort. Caps can never make the program infeasible."""
    while (split := np.flatnonzero(values := _fractions(solver, whole))).size:
        solver.changeColsBounds(len(split), split, np.zeros(len(split)), np.floor(values[split]))
        _run(solver)
