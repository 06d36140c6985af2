"""The cheapest way to group a book's options, as an integer program.

Pairing legs greedily can cost several times too much. Here every contract goes to exactly one of:
itself alone, a straddle, a covered call, or a spread. A spread's longs must expire no sooner than
any of its shorts, so spreads are told apart by their last short expiry. Two spreads with the same
one never cost more merged than apart, so one spread for each short expiry is enough.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optsim import MarginBook
from optsim_plugins.margin_models.groups import Costs, Group, is_long, kinks
from optsim_plugins.margin_models.program import Program

_NUDGE = 1e-6  # keeps a leg out of a spread that it does not make cheaper


def cheapest_grouping(book: MarginBook, costs: Costs) -> list[Group]:
    choices = _Choices(book, costs)
    left = {n: option.quantity for n, option in enumerate(book.options)}
    groups = choices.evident()
    if groups is None:
        whole = all(float(quantity).is_integer() for quantity in left.values())
        groups = choices.groups(choices.program(on_one_path=True).minimise(whole=whole))
    for group in groups:
        for n, lots in group.lots.items():
            left[n] -= lots
    return groups + [Group("alone", {n: lots}) for n, lots in left.items() if abs(lots) > 1e-8]


def least_costs(book: MarginBook) -> np.ndarray:
    """The cost of the cheapest grouping on each of many paths."""
    signs = sum(3**n * np.sign(option.quantity) for n, option in enumerate(book.options))
    if np.ptp(signs):
        least = np.empty(len(book.spot))
        for pattern in np.unique(signs):
            paths = np.flatnonzero(signs == pattern)
            least[paths] = least_costs(book.on_path(paths))
        return least
    book = book.on_path(slice(None))  # drops any option that is not held
    costs = Costs(book)
    choices = _Choices(book, costs)
    alone = sum(
        np.abs(o.quantity) * cost for o, cost in zip(book.options, costs.alone, strict=True)
    )
    if (groups := choices.evident()) is not None:
        savings = (costs.of(group) - costs.of(Group("alone", group.lots)) for group in groups)
        return np.zeros(len(book.spot)) + alone + sum(savings)
    saving, whole = choices.program(on_one_path=False).minima(len(book.spot))
    least = np.maximum(alone + saving, 0)
    for option in book.options:
        whole |= option.quantity % 1 != 0
    for path in np.flatnonzero(~whole):
        one = Costs(book.on_path(path))
        least[path] = sum(map(one.of, cheapest_grouping(book.on_path(path), one)))
    return least


class _Choices:
    """The groups that a book could form."""

    def __init__(self, book: MarginBook, costs: Costs) -> None:
        self._options, self._costs = book.options, costs
        self._signs = [1 if is_long(option) else -1 for option in book.options]
        shorts = [n for n, sign in enumerate(self._signs) if sign < 0]
        self._calls = [n for n in shorts if book.options[n].contract.is_call]
        self._puts = [n for n in shorts if n not in self._calls]
        self._cover = np.maximum(np.floor(book.underlying / book.multiplier + 1e-9), 0)

    def evident(self) -> list[Group] | None:
        """The groups of a book that is too simple to need the solver."""
        calls, puts, options = self._calls, self._puts, self._options
        if (calls and np.any(self._cover)) or 0 < len(calls + puts) < len(options):
            return None
        if not (calls and puts):
            return []
        if len(options) > 2:
            return None
        lots = np.maximum(options[calls[0]].quantity, options[puts[0]].quantity)
        return [Group("straddle", {calls[0]: lots, puts[0]: lots})]

    def program(self, *, on_one_path: bool) -> Program:
        """Each whole variable counts the lots put in a group, and costs what that saves or adds."""
        options, costs, program = self._options, self._costs, Program()
        uses: dict[int, list[int]] = {n: [] for n in range(len(options))}

        def lots(members: tuple[int, ...], cost: Any) -> int:
            variable = program.variable(cost - sum(costs.alone[n] for n in members), whole=True)
            for n in members:
                uses[n].append(variable)
            return variable

        pairs = [(call, put) for call in self._calls for put in self._puts]
        self._straddles = {pair: lots(pair, costs.straddle(*pair)) for pair in pairs}
        self._covered = {call: lots((call,), 0.0) for call in self._calls}
        program.at_most(dict.fromkeys(self._covered.values(), 1), self._cover)
        self._spreads: list[dict[int, int]] = []
        years = [float(option.greeks.years) for option in options]
        for last in sorted({years[n] for n in self._calls + self._puts}):
            members = [n for n, sign in enumerate(self._signs) if sign * (years[n] - last) >= 0]
            # On many paths the marks must stay out of the rows, so a spread has no floor at zero.
            # A model's marks never take one below zero, but for a calendar of deep puts.
            value = {n: self._signs[n] * options[n].mark for n in members}
            spread = {n: lots((n,), _NUDGE if on_one_path else value[n]) for n in members}
            loss = program.variable(0.0 if on_one_path else 1.0)
            self._limit_spread(program, spread, loss)
            if on_one_path:
                net_value = {spread[n]: value[n] for n in members}
                program.at_most(net_value | {loss: 1, program.variable(1.0): -1}, 0)
            self._spreads.append(spread)
        for n, variables in uses.items():
            program.at_most(dict.fromkeys(variables, 1), np.abs(options[n].quantity))
        return program

    def groups(self, solution: np.ndarray) -> list[Group]:
        count = solution.tolist()
        groups = [
            Group("straddle", dict.fromkeys(pair, -count[v])) for pair, v in self._straddles.items()
        ]
        groups += [Group("covered", {call: -count[v]}) for call, v in self._covered.items()]
        for spread in self._spreads:
            groups.append(
                Group(
                    "spread", {n: self._signs[n] * count[v] for n, v in spread.items() if count[v]}
                )
            )
        return [group for group in groups if any(group.lots.values())]

    def _limit_spread(self, program: Program, spread: Mapping[int, int], loss: int) -> None:
        """Longs cover the shorts of their right, and `loss` is at least the worst intrinsic one."""
        legs = {v: (self._options[n].contract, self._signs[n]) for n, v in spread.items()}
        for right in "CP":
            program.at_most({v: -sign for v, (leg, sign) in legs.items() if leg.right == right}, 0)
        for spot in kinks([leg for leg, _ in legs.values()]):
            owed = {v: -sign * leg.intrinsic(spot) for v, (leg, sign) in legs.items()}
            program.at_most(owed | {loss: -1}, 0)
