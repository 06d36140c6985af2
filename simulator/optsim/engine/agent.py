"""One copy of a strategy, and the calling of its handlers."""

import zlib
from collections.abc import Callable, Mapping

import numpy as np

from optsim.engine.context import Context
from optsim.engine.events import QuoteEvent, SpotEvent, TimerEvent
from optsim.engine.seat import Seat
from optsim.engine.strategy import HANDLERS, Strategy
from optsim.engine.timers import Timers
from optsim.foundation.errors import NoQuoteError
from optsim.foundation.plugin import fresh, guarded
from optsim.market.chain import Chain
from optsim.market.tick import Tick


class Agent:
    """It hears of its own underlying alone, though its context can reach the others."""

    def __init__(
        self,
        strategy: Strategy,
        seat: Seat,
        seats: Mapping[str, Seat],
        seed: int,
        announce: Callable[[], None],
    ) -> None:
        """`announce` tells of the orders that have filled or been rejected."""
        self.has_started = False
        self._seat, self._news, self._announce = seat, seat.broker.news, announce
        self._timers = Timers(seat.account.product.calendar)
        names = [seat.label, seat.name] if seat.account.number else [seat.label]
        rng = np.random.default_rng([seed, 1, *(zlib.crc32(name.encode()) for name in names)])
        self._context = Context(seat, seats, rng, self._timers)
        self._strategy = guarded("copying the strategy", fresh, strategy)
        self._labels = {h: f"{type(self._strategy).__name__}.{h}" for h in HANDLERS}
        self._hears_spot = type(self._strategy).on_spot is not Strategy.on_spot

    def start(self) -> None:
        self.has_started = True
        self.call("on_start")

    def hear(self, tick: Tick) -> None:
        """The timers that are due, the spot and the quotes."""
        moment, time = tick.moment, tick.time
        for name in self._timers.ring(moment.instant):
            self.call("on_timer", TimerEvent(time, name))
        if (self._hears_spot or "on_spot" in self._strategy.__dict__) and moment.spot_is_live:
            self.call("on_spot", SpotEvent(time, moment.spot))
        if tick.has_quotes:
            self.handle("on_quotes", QuoteEvent(time, Chain(tick)))
            if self._news:
                self._announce()

    def call(self, handler: str, *event: object) -> None:
        """Run a handler, and then tell what became of its orders."""
        self.handle(handler, *event)
        if self._news:
            self._announce()

    def handle(self, handler: str, *event: object) -> None:
        if not self.has_started:
            return
        label = self._labels[handler]
        try:
            guarded(label, getattr(self._strategy, handler), self._context, *event)
        except NoQuoteError as error:
            name, notes = self._seat.label, self._seat.venue.notes
            notes.warn(f"{name}: {label} was cut short: {error}", (name, label))
