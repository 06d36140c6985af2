"""Strategy-based margin, as Regulation T and the exchanges' rules set it."""

from optsim import MarginBook, MarginModel, Requirement
from optsim_plugins.margin_models.grouping import cheapest_grouping
from optsim_plugins.margin_models.groups import Costs

_INITIAL, _LONG, _SHORT = 0.5, 0.25, 0.3


class RegT(MarginModel):
    """Strategy-based margin, with options grouped in the cheapest way."""

    def requirement(self, book: MarginBook) -> Requirement:
        costs = Costs(book)
        groups = cheapest_grouping(book, costs)
        options = float(sum(costs.of(group) for group in groups)) * book.multiplier
        exposure = abs(book.underlying) * book.spot if book.underlying else 0.0
        closable = [group.positions(book) for group in groups]
        if uncovering := book.underlying - sum(group.get("underlying", 0) for group in closable):
            closable.append({"underlying": uncovering})
        return Requirement(
            initial=options + _INITIAL * exposure,
            maintenance=options + (_LONG if book.underlying > 0 else _SHORT) * exposure,
            groups=closable,
        )
