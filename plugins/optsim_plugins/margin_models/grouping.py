"""The cheapest way to group a book's options, as an integer program.

Pairing legs greedily can cost several times too much. Here every contract goes to exactly one of:
itself alone, a straddle, a covered call, or a spread. A spread's longs must expire no sooner than
any of its shorts, so spreads are told apart by their last short expiry. Two spreads with the same
one never cost more merged than apart, so one spread for each short expiry is enough.
"""

import math
from collections.abc import Mapping

import highspy
import numpy as np

from optsim import MarginBook
from optsim_plugins.margin_models.groups import Costs, Group, kinks

_NUDGE = 1e-6  # keeps a leg out of a spread that it does not make cheaper


def cheapest_grouping(book: MarginBook, costs: Costs) -> list[Group]:
    options = book.options
    shorts = [n for n, option in enumerate(options) if option.quantity < 0]
    calls = [n for n in shorts if options[n].contract.is_call]
    puts = [n for n in shorts if n not in calls]
    cover = math.floor(book.underlying / book.multiplier + 1e-9) if calls else 0
    left = {n: option.quantity for n, option in enumerate(options)}
    groups: list[Group] = []
    if cover > 0 or 0 < len(shorts) < len(options) or (calls and puts and len(shorts) > 2):
        groups = _solve(book, costs, calls, puts, max(cover, 0))
    elif calls and puts:
        lots = max(left[calls[0]], left[puts[0]])
        groups = [Group("straddle", {calls[0]: lots, puts[0]: lots})]
    for group in groups:
        for n, lots in group.lots.items():
            left[n] -= lots
    return groups + [Group("alone", {n: lots}) for n, lots in left.items() if lots]


def _solve(
    book: MarginBook, costs: Costs, calls: list[int], puts: list[int], cover: int
) -> list[Group]:
    """Each whole variable counts the lots put in a group, and costs what that saves or adds."""
    options, program = book.options, _Program()
    uses: dict[int, list[int]] = {n: [] for n in range(len(options))}

    def lots(members: tuple[int, ...], cost: float) -> int:
        variable = program.variable(cost - sum(costs.alone[n] for n in members), whole=True)
        for n in members:
            uses[n].append(variable)
        return variable

    straddles = {(c, p): lots((c, p), float(costs.straddle(c, p))) for c in calls for p in puts}
    covered = {call: lots((call,), 0.0) for call in calls}
    program.at_most(dict.fromkeys(covered.values(), 1), cover)
    spreads = []
    for last in sorted({float(options[n].greeks.years) for n in calls + puts}):
        members = [
            n
            for n, option in enumerate(options)
            if (option.greeks.years <= last if option.quantity < 0 else option.greeks.years >= last)
        ]
        spreads.append({n: lots((n,), _NUDGE) for n in members})
        _price_spread(program, book, spreads[-1])
    for n, variables in uses.items():
        program.at_most(dict.fromkeys(variables, 1), abs(options[n].quantity))

    count = program.minimise()
    groups = [Group("straddle", dict.fromkeys(pair, -count[v])) for pair, v in straddles.items()]
    groups += [Group("covered", {call: -count[v]}) for call, v in covered.items()]
    for spread in spreads:
        signed = {n: count[v] if options[n].quantity > 0 else -count[v] for n, v in spread.items()}
        groups.append(Group("spread", {n: lots for n, lots in signed.items() if lots}))
    return [group for group in groups if any(group.lots.values())]


def _price_spread(program: "_Program", book: MarginBook, variables: Mapping[int, int]) -> None:
    """Longs cover the shorts of their right, and the cost is the worst loss plus the net value."""
    legs = {
        v: (book.options[n], math.copysign(1, book.options[n].quantity))
        for n, v in variables.items()
    }
    loss, cost = program.variable(0.0), program.variable(1.0)
    for right in "CP":
        program.at_most({v: -sign for v, (o, sign) in legs.items() if o.contract.right == right}, 0)
    for spot in kinks([option.contract for option, _ in legs.values()]):
        owed = {v: -sign * option.contract.intrinsic(spot) for v, (option, sign) in legs.items()}
        program.at_most(owed | {loss: -1}, 0)
    program.at_most({v: sign * o.mark for v, (o, sign) in legs.items()} | {loss: 1, cost: -1}, 0)


class _Program:
    """A minimisation over non-negative variables."""

    def __init__(self) -> None:
        self._solver = highspy.Highs()
        for option, value in {"output_flag": False, "mip_rel_gap": 0.0}.items():
            self._solver.setOptionValue(option, value)
        self._whole: list[int] = []

    def variable(self, cost: float, whole: bool = False) -> int:
        number = int(self._solver.getNumCol())
        self._solver.addCol(float(cost), 0, highspy.kHighsInf, 0, [], [])
        if whole:
            self._whole.append(number)
        return number

    def at_most(self, terms: Mapping[int, float], bound: float) -> None:
        self._solver.addRow(
            -highspy.kHighsInf, bound, len(terms), list(terms), list(terms.values())
        )

    def minimise(self) -> list[int]:
        """The relaxed program is far quicker, and its answer is nearly always whole already."""
        values = self._run()
        if np.abs(values - np.round(values))[self._whole].max(initial=0) > 1e-7:
            for number in self._whole:
                self._solver.changeColIntegrality(number, highspy.HighsVarType.kInteger)
            values = self._run()
        return [round(value) for value in values]

    def _run(self) -> np.ndarray:
        self._solver.run()
        if self._solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise ArithmeticError(
                f"no cheapest grouping was found: {self._solver.getModelStatus()}"
            )
        return np.array(self._solver.getSolution().col_value)
