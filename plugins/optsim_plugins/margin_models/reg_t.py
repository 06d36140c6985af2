"""Strategy-based margin, as Regulation T and the exchanges' rules set it."""

from typing import Any

import numpy as np

from optsim import MarginBook, MarginModel, Requirement
from optsim_plugins.margin_models.grouping import cheapest_grouping, least_costs
from optsim_plugins.margin_models.groups import Costs

_INITIAL, _LONG, _SHORT = 0.5, 0.25, 0.3


class RegT(MarginModel):
    """Strategy-based margin, with options grouped in the cheapest way."""

    def requirement(self, book: MarginBook) -> Requirement:
        costs = Costs(book)
        groups = cheapest_grouping(book, costs)
        options = float(sum(costs.of(group) for group in groups)) * book.multiplier
        closable = [group.positions(book) for group in groups]
        if uncovering := book.underlying - sum(group.get("underlying", 0) for group in closable):
            closable.append({"underlying": uncovering})
        initial, maintenance = _with_underlying(options, book)
        return Requirement(float(initial), float(maintenance), closable)

    def requirements(self, book: MarginBook) -> tuple[np.ndarray, np.ndarray]:
        return _with_underlying(least_costs(book) * book.multiplier, book)


def _with_underlying(options: Any, book: MarginBook) -> tuple[Any, Any]:
    exposure = np.abs(book.underlying) * book.spot
    kept = np.where(book.underlying > 0, _LONG, _SHORT)
    return options + _INITIAL * exposure, options + kept * exposure
