"""The clock: it takes every desk through the same ticks."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from optsim.account.settlement import due
from optsim.engine.desk import Desk, House
from optsim.engine.strategy import Mandate
from optsim.foundation.errors import InputError, NoQuoteError, PluginError
from optsim.instruments.product import LATE
from optsim.instruments.time import date_of, stamp
from optsim.market.chain import Chain
from optsim.market.moment import Moment

Progress = Callable[[float], None]


@dataclass
class Replay:
    """The desks that finished, and the error of each strategy that did not."""

    house: House
    desks: dict[str, Desk] = field(default_factory=dict)
    failures: dict[str, PluginError] = field(default_factory=dict)
    ticks: int = 0
    watch: Callable[[Desk], None] | None = None
    """Shown each desk after each of its ticks."""

    def run(self, mandates: Sequence[Mandate], progress: Progress | None = None) -> None:
        feed, history, notes = self.house.feed, self.house.history, self.house.notes
        chains = feed.chains(notes)
        last = next(chains)
        history.advance(last._moment)
        for mandate in mandates:
            with self._isolating(mandate.name):
                self.desks[mandate.name] = Desk(mandate, self.house, last)
        self._tick(last, self.desks)
        for chain in chains:
            if not self.desks:
                return
            if chain._moment.day > last._moment.day or chain._moment.after_hours:
                self._close_session(last._moment)
            history.advance(chain._moment)
            self._tick(last := chain, self.desks)
            if progress:
                progress(feed.share_done(last._moment.day))
        self._close_session(last._moment)
        self._run_out(last._moment)
        for name, desk in list(self.desks.items()):
            with self._isolating(name):
                desk.finish()

    def _tick(self, chain: Chain, names: Iterable[str]) -> None:
        self.ticks += 1
        self.house.notes.now = chain._moment.instant
        self.house.history.sightings.see(chain._moment.day, chain._listed)
        for name in list(names):
            with self._isolating(name):
                self.desks[name].tick(chain)
                if self.watch:
                    self.watch(self.desks[name])

    def _close_session(self, last: Moment) -> None:
        """If the quotes stop before the close, a desk whose options settle then gets a tick of its
        own, so that its hedge comes off at the same price and not the next day."""
        feed, history = self.house.feed, self.house.history
        close, spot, live = feed.product.calendar.close(last.day), last.spot, last.spot_is_live
        if last.instant >= close:
            close += LATE
        elif (filed := history.filed_close(last.day)) > 0:
            spot, live = filed, True
        if last.instant >= close:
            return
        moment = self._after(last, close, spot, live=live)
        if names := [name for name, desk in self.desks.items() if due(desk.account, moment)]:
            history.advance(moment, quoted=False)
            self._tick(Chain(moment, {}), names)

    def _run_out(self, last: Moment) -> None:
        """One last tick at `market.end`, if the data stops short of it."""
        feed = self.house.feed
        if last.day < feed.last_day:
            self.house.notes.warn(
                f"The data stops on {date_of(last.day)}, before market.end; the last tick uses the "
                "last known spot"
            )
            spot = feed.actions.restated(last.spot, last.day, feed.last_day)
            moment = self._after(last, feed.product.calendar.close(feed.last_day), spot, live=False)
            self.house.history.advance(moment)
            self._tick(Chain(moment, {}), self.desks)

    def _after(self, last: Moment, instant: int, spot: float, *, live: bool) -> Moment:
        moment = self.house.feed.moment(instant, spot, live=live)
        return replace(moment, implied_yields=last.implied_yields, warn=last.warn)

    @contextlib.contextmanager
    def _isolating(self, name: str) -> Iterator[None]:
        """A plug-in's exception ends its own strategy and no other."""
        try:
            yield
        except (PluginError, NoQuoteError) as error:
            failure = self.failures[name] = PluginError(f"{self._where(name)}: {error}")
            failure.__cause__ = error.__cause__ or error
            self.desks.pop(name, None)
            self.house.notes.log(str(failure), "ERROR")
        except InputError as error:
            raise InputError(f"{self._where(name)}: {error}") from None

    def _where(self, name: str) -> str:
        return f"strategy {name!r} at {stamp(self.house.notes.now or 0)}"
