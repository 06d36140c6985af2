"""The clock: it takes every desk through the same ticks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from optsim.account.settlement import due
from optsim.engine.desk import Desk, House
from optsim.engine.garbage import seldom_collecting
from optsim.engine.strategy import Mandate
from optsim.foundation.errors import InputError, NoQuoteError, PluginError
from optsim.instruments.product import LATE
from optsim.instruments.time import date_of, stamp
from optsim.market.reel import Reel
from optsim.market.tick import Tick, ticks_of

Progress = Callable[[float], None]

_FAULTS = (PluginError, NoQuoteError, InputError)


@dataclass
class Replay:
    """The desks that finished, and the error of each strategy that did not."""

    house: House
    desks: dict[str, Desk] = field(default_factory=dict)
    failures: dict[str, PluginError] = field(default_factory=dict)
    ticks: int = 0
    watch: Callable[[Desk], None] | None = None
    """Shown each desk after its last tick of each day."""

    @seldom_collecting()
    def run(self, mandates: Sequence[Mandate], progress: Progress | None = None) -> None:
        feed, history, notes = self.house.feed, self.house.history, self.house.notes
        last: Tick | None = None
        for reel in feed.reels(notes):
            for day, listed in reel.listed_by_day():
                history.sightings.see(day, listed)
            for tick in ticks_of(reel, notes):
                if last is None:
                    self._open_desks(mandates, tick)
                elif tick.moment.day > last.moment.day:
                    self._end_day(last)
                    if progress:
                        progress(feed.share_done(last.moment.day))
                elif tick.moment.after_hours:
                    self._close_session(last)
                history.advance(tick.moment)
                self._tick(last := tick, self.desks)
                if not self.desks:
                    return
        assert last is not None
        self._end_day(last)
        self._run_out(last)
        self._each(self.desks, Desk.finish)

    def _open_desks(self, mandates: Sequence[Mandate], first: Tick) -> None:
        self.house.history.advance(first.moment)
        for mandate in mandates:
            try:
                self.desks[mandate.name] = Desk(mandate, self.house, first)
            except _FAULTS as error:
                self._fail(mandate.name, error)

    def _tick(self, tick: Tick, names: Iterable[str]) -> None:
        self.ticks += 1
        self.house.notes.now = tick.moment.instant
        for name in [*names]:
            try:
                self.desks[name].tick(tick)
            except _FAULTS as error:
                self._fail(name, error)

    def _each(self, names: Iterable[str], action: Callable[[Desk], None]) -> None:
        for name in list(names):
            try:
                action(self.desks[name])
            except _FAULTS as error:
                self._fail(name, error)

    def _end_day(self, last: Tick) -> None:
        self._close_session(last)
        if self.watch:
            self._each(self.desks, self.watch)

    def _close_session(self, last: Tick) -> None:
        """If the quotes stop before the close, a desk whose options settle then gets a tick of its
        own, so that its hedge comes off at the same price and not the next day."""
        product, history, moment = self.house.feed.product, self.house.history, last.moment
        close, spot, live = product.calendar.close(moment.day), moment.spot, moment.spot_is_live
        if moment.instant >= close:
            close += LATE * bool(product.late_roots)
        elif (filed := history.filed_close(moment.day)) > 0:
            spot, live = filed, True
        if moment.instant >= close:
            return
        then = moment._replace(instant=close, ends_day=True)
        if names := [name for name, desk in self.desks.items() if due(desk.account, then)]:
            tick = self._after(last, close, spot, live=live)
            history.advance(tick.moment, quoted=False)
            self._tick(tick, names)

    def _run_out(self, last: Tick) -> None:
        """One last tick at `market.end`, if the data stops short of it."""
        feed, moment = self.house.feed, last.moment
        if moment.day < feed.last_day:
            self.house.notes.warn(
                f"The data stops on {date_of(moment.day)}, before market.end; the last tick uses "
                "the last known spot"
            )
            spot = feed.actions.restated(moment.spot, moment.day, feed.last_day)
            tick = self._after(last, feed.product.calendar.close(feed.last_day), spot, live=False)
            self.house.history.advance(tick.moment)
            self._tick(tick, self.desks)
            if self.watch:
                self._each(self.desks, self.watch)

    def _after(self, last: Tick, instant: int, spot: float, *, live: bool) -> Tick:
        """A tick with no quotes."""
        moments = self.house.feed.moments(np.array([instant]), np.array([spot]), live=live)
        reel = Reel(moments, partial(last.reel.implied_yield, tick=last.number))
        return next(ticks_of(reel, self.house.notes))

    def _fail(self, name: str, error: Exception) -> None:
        """A plug-in's exception ends its own strategy and no other. Bad input ends the run."""
        if isinstance(error, InputError):
            raise InputError(f"{self._where(name)}: {error}") from None
        failure = self.failures[name] = PluginError(f"{self._where(name)}: {error}")
        failure.__cause__ = error.__cause__ or error
        self.desks.pop(name, None)
        self.house.notes.log(str(failure), "ERROR")

    def _where(self, name: str) -> str:
        return f"strategy {name!r} at {stamp(self.house.notes.now or 0)}"
