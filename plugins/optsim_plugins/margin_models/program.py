"""A linear program whose costs and bounds may have one entry a path."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

_TOLERANCE = 1e-7


class Program:
    """Minimise costs · x, with x ≥ 0 and each row's terms · x at most its bound."""

    def __init__(self) -> None:
        self._costs: list[Any] = []
        self._whole: list[int] = []
        self._rows: list[Mapping[int, float]] = []
        self._bounds: list[Any] = []

    def variable(self, cost: Any, whole: bool = False) -> int:
        self._costs.append(cost)
        if whole:
            self._whole.append(len(self._costs) - 1)
        return len(self._costs) - 1

    def at_most(self, terms: Mapping[int, float], bound: Any) -> None:
        self._rows.append(terms)
        self._bounds.append(bound)

    def minimise(self, *, whole: bool) -> np.ndarray:
        """On one path. The relaxed program is far quicker, and nearly always whole already."""
        solver = self._solve(np.array(self._costs, float), np.array(self._bounds, float))
        if whole and not self._is_whole(np.array(solver.getSolution().col_value)):
            for number in self._whole:
                solver.changeColIntegrality(number, highspy.HighsVarType.kInteger)
            _run(solver)
        values = np.array(solver.getSolution().col_value)
        return np.round(values, 0 if whole else 9)

    def minima(self, paths: int) -> tuple[np.ndarray, np.ndarray]:
        """The relaxed minimum on each path, and whether its solution is whole.

        Few paths need the solver. The optimal basis of one is tried on all that are left, and it
        is optimal wherever its solution is feasible and no reduced cost is negative.
        """
        rows, variables = len(self._rows), len(self._costs)
        matrix = np.hstack([np.zeros((rows, variables)), np.eye(rows)])
        for row, terms in zip(matrix, self._rows, strict=True):
            row[list(terms)] = list(terms.values())
        costs, bounds = (
            np.array([np.broadcast_to(entry, paths) for entry in entries], float)
            for entries in (self._costs + [0] * rows, self._bounds)
        )
        least, whole, left = np.empty(paths), np.empty(paths, bool), np.arange(paths)
        while left.size:
            basis = self._solve(costs[:variables, 0], bounds[:, 0]).getBasis()
            statuses = [*basis.col_status, *basis.row_status]
            basic = [
                n for n, status in enumerate(statuses) if status == highspy.HighsBasisStatus.kBasic
            ]
            inverse = np.linalg.inv(matrix[:, basic])
            amounts, basic_costs = inverse @ bounds, costs[basic]
            reduced = costs - (inverse @ matrix).T @ basic_costs
            optimal = np.minimum(amounts.min(axis=0), reduced.min(axis=0)) > -_TOLERANCE
            optimal[0] = True
            counts = amounts[np.isin(basic, self._whole)][:, optimal]
            least[left[optimal]] = np.einsum("ij,ij->j", basic_costs, amounts)[optimal]
            whole[left[optimal]] = (np.abs(counts - np.round(counts)) < _TOLERANCE).all(axis=0)
            left, costs, bounds = left[~optimal], costs[:, ~optimal], bounds[:, ~optimal]
        return least, whole

    def _is_whole(self, values: np.ndarray) -> bool:
        return bool(np.abs(values - np.round(values))[self._whole].max(initial=0) < _TOLERANCE)

    def _solve(self, costs: np.ndarray, bounds: np.ndarray) -> Any:
        solver = highspy.Highs()
        for option, value in {"output_flag": False, "mip_rel_gap": 0.0, "presolve": "off"}.items():
            solver.setOptionValue(option, value)
        for cost in costs.tolist():
            solver.addCol(cost, 0, highspy.kHighsInf, 0, [], [])
        for terms, bound in zip(self._rows, bounds.tolist(), strict=True):
            solver.addRow(-highspy.kHighsInf, bound, len(terms), list(terms), list(terms.values()))
        _run(solver)
        return solver


def _run(solver: Any) -> None:
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"no cheapest grouping was found: {solver.getModelStatus()}")
