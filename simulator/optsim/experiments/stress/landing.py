"""Where a shock with no date lands, and what keeps one from showing the whole risk."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from optsim.engine.desk import Desk
from optsim.experiments.stress.instant_gaps import Exposure
from optsim.experiments.stress.shocks import Shock
from optsim.instruments.time import DAY, date_of, day_of
from optsim.market.shocked import Effect

_EITHER_WAY = Effect(spot=np.array([-0.1, 0.1]))
_FAR_MORE = 1.5


class Books:
    """What one strategy held at the end of each day of the unshocked run."""

    def __init__(self, exposures: Mapping[int, Exposure], last_own_day: int) -> None:
        """A book is hit as it stood on a day of the scenario's own, if it can be."""
        self.by_day, self._last_own_day = exposures, last_own_day
        carried = (exposure.overnight() for exposure in exposures.values())
        self.held = [book for book in carried if book.parts]

    def on(self, day: int) -> Exposure:
        """As it stood at the end of that day, or else of the first."""
        days = [*self.by_day]
        return self.by_day[days[max(bisect_right(days, day) - 1, 0)]]

    def weakest(self) -> Exposure:
        """That on which a gap of 10% either way would lose the most."""
        books = [book for book in self.by_day.values() if book.parts] or [*self.by_day.values()]
        return min(self._eves(books, max(self.by_day)) or books, key=_loss_either_way)

    def landing(self, shock: Shock, sessions: Sequence[int]) -> int | None:
        """The session after the day on which the shock's own move would lose the most.

        An episode's move is the deepest fall that it reaches while the market lasts and the
        strategy holds anything. A shock that moves no price lands where it leaves the least over
        the requirement, if it raises that, and else where a gap would hurt the most.
        """
        held = [book for book in self.held if book.only(shock.only).parts]
        live = [book for book in held if not book.only(shock.only).ended_before(book.day + 1)]
        if not (eves := self._eves(live, sessions[-1]) or self._eves(held, sessions[-1])):
            return None
        end = min(bisect_right(sessions, held[-1].day) + 1, len(sessions))

        def profit(book: Exposure) -> float:
            gap = shock.gap(end - bisect_right(sessions, book.day))
            return round(np.nan_to_num(book.only(shock.only).profit(gap)).item(), 6)

        def room(book: Exposure) -> float:
            if shock.gap().margin and any(part.model for part in book.parts):
                return _excess(book, shock)
            return _loss_either_way(book.only(shock.only))

        profits = [*map(profit, eves)]
        least = min(profits)
        worst = [book for book, own in zip(eves, profits, strict=True) if own == least]
        return sessions[bisect_right(sessions, min(worst, key=room).day)]

    def likeliest_call(self, shock: Shock, sessions: Sequence[int]) -> int | None:
        """The session on which its first move would bring the deepest margin call, if any would.

        The day of the largest loss is often an expiry, which leaves nothing to call margin on.
        """
        found = []
        for book in self._eves(self.held, sessions[-1]):
            day = sessions[bisect_right(sessions, book.day)]
            lasts = all(day_of(option.contract.expiry) > day for option in book.options)
            if lasts and any(part.model for part in book.parts):
                found.append((_excess(book, shock), day))
        excess, day = min(found, default=(0.0, 0))
        return day if excess < 0 else None

    def doubts(self, shock: Shock, start: int, sessions: Sequence[int]) -> Iterator[str]:
        """Why a shock that lands on that day may cost less than it could."""
        stood = self.on(start - 1).only(shock.only)
        book = stood.overnight()
        if stood.day >= start or not book.parts:
            if self.held:
                where = f" in {shock.only}" * bool(shock.only)
                yield f"lands on {date_of(start)}, when nothing is held{where} from the day before"
            return
        if ended := ", ".join(book.ended_before(start)):
            yield f"misses what is held in {ended}, whose data ends before {date_of(start)}"
        if len(book.options) < len(stood.options):
            yield f"misses the options that expire on {date_of(book.day)}, the day before it lands"
        if not (course := shock.course):
            return
        row = bisect_right(sessions, book.day) + course.deepest()
        expiries = [day_of(option.contract.expiry) for option in book.options]
        if row < len(sessions) and expiries and min(expiries) < sessions[row]:
            loss = -book.profit(shock.gap()).item()
            if loss > 0 and self._is_gone(shock, sessions[row]):
                yield (
                    f"is deepest on {date_of(sessions[row])}, after options that it hit have "
                    f"expired; at once, that fall would cost {loss:,.0f}"
                )

    def _is_gone(self, shock: Shock, day: int) -> bool:
        """Whether no short option is held into that day, as it would be if they were rolled."""
        options = self.on(day - 1).only(shock.only).overnight().options
        return not any(option.quantity < 0 for option in options)

    def _eves(self, books: Sequence[Exposure], last_session: int) -> Sequence[Exposure]:
        books = [book for book in books if book.day < last_session]
        return [book for book in books if book.day <= self._last_own_day] or books[:1]


def blind_spots(books: Books, base: Desk) -> Iterator[str]:
    """Shocks come between sessions, and so miss what is opened and closed within one."""
    days, margin = base.ticks["time"] // DAY, base.ticks["margin"]
    overnight = margin[np.append(np.diff(days) > 0, True)].max()
    if not books.held:
        yield (
            "holds nothing overnight in the unshocked run. Shocks come between sessions, so none "
            "of them hits a position, and their figures are no test of it"
        )
    elif margin.max() > _FAR_MORE * overnight:
        yield (
            f"needs margin of up to {margin.max():,.0f} within a session, but only "
            f"{overnight:,.0f} overnight. Shocks come between sessions, and miss the rest"
        )


def cut_short(shock: Shock, start: int, sessions: Sequence[int]) -> Iterator[str]:
    """What the market's end leaves out of its episodes."""
    for change in shock.changes:
        first = day_of(change.at) if change.at else start
        left = len(sessions) - bisect_right(sessions, first - 1)
        if (course := change.course) and left < len(course.levels):
            reach = f"its deepest move, of {course.levels[course.deepest()] - 1:+.1%}"
            yield (
                f"is cut short by the market's end after {left} of {len(course.levels)} sessions, "
                f"{'before' if left <= course.deepest() else 'having reached'} {reach}; give the "
                "market more days, or the shock an earlier `at`"
            )


def _excess(book: Exposure, shock: Shock) -> float:
    """The whole account's, straight after the shock's first move."""
    hit = book.only(shock.only)
    elsewhere = book.excess(Effect()) - hit.excess(Effect()) if shock.only else 0.0
    return (hit.excess(shock.gap(1)) + elsewhere).item()


def _loss_either_way(book: Exposure) -> float:
    return float(np.nan_to_num(book.profit(_EITHER_WAY)).min())
