"""The clock: it takes every desk through the same ticks."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from optsim.account.settlement import due
from optsim.engine.desk import Desk, House
from optsim.engine.strategy import Mandate
from optsim.errors import InputError, NoQuoteError, PluginError
from optsim.instruments.time import date_of, stamp
from optsim.market.chain import Chain

Progress = Callable[[float], None]


@dataclass
class Replay:
    """The desks that finished, and the error of each strategy that did not."""

    house: House
    desks: dict[str, Desk] = field(default_factory=dict)
    failures: dict[str, PluginError] = field(default_factory=dict)
    ticks: int = 0

    def run(self, mandates: Sequence[Mandate], progress: Progress | None = None) -> None:
        feed = self.house.feed
        for chain in self._clock():
            self.house.history.advance(chain._moment)
            for mandate in mandates:
                if mandate.name not in self.failures:
                    with self._isolating(mandate.name):
                        if not self.ticks:
                            self.desks[mandate.name] = Desk(mandate, self.house, chain)
                        self.desks[mandate.name].tick(chain)
            self.ticks += 1
            if not self.desks:
                return
            if progress:
                progress(
                    (chain._moment.day - feed.first_day + 1) / (feed.last_day - feed.first_day + 1)
                )
        for name, desk in list(self.desks.items()):
            with self._isolating(name):
                desk.finish()

    def _clock(self) -> Iterator[Chain]:
        """The feed's ticks, and one at the last close if the data stops short of it."""
        feed, notes = self.house.feed, self.house.notes
        for chain in feed.chains(notes):
            yield chain
        last, end = chain._moment, feed.product.calendar.close(feed.last_day)
        if last.day < feed.last_day:
            notes.warn(
                f"The data stops on {date_of(last.day)}, before market.end; the last tick uses the "
                "last known spot"
            )
        elif last.instant >= end or not any(due(desk.account, end) for desk in self.desks.values()):
            return
        notes.now = end
        yield Chain(feed.moment(end, last.spot, live=False), {})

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
