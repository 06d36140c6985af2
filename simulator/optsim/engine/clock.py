"""The ticks of all markets, merged in order of time."""

import heapq
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby, repeat
from operator import itemgetter

import numpy as np

from optsim.engine.house import House, Venue
from optsim.instruments.product import LATE
from optsim.instruments.time import date_of
from optsim.market.reel import Reel
from optsim.market.tick import Tick, ticks_of

Beat = tuple[int, int, Tick, bool]
"""The clock's time, a venue's number, its tick, and whether that is only for settling."""


def timestamps(house: House) -> Iterator[Sequence[Beat]]:
    """For each, the beats of the markets that tick then, in the scenario's order."""
    each = [_beats(venue, number, house.last_day) for number, venue in enumerate(house.venues)]
    if len(each) == 1:
        return zip(each[0], strict=True)
    return (list(beats) for _, beats in groupby(heapq.merge(*each), itemgetter(0)))


def before_the_first(venue: Venue, now: int) -> Tick:
    """What a market shows until it has begun."""
    return _bare(venue, None, venue.own_time(now), np.nan, live=False)


def _beats(venue: Venue, number: int, last_day: int) -> Iterator[Beat]:
    def extra(tick: Tick, *, settles: bool) -> Beat:
        return venue.on_clock(tick.reel.moments.instant).item(), number, tick, settles

    last: Tick | None = None
    for reel in venue.feed.reels(venue.notes):
        for day, listed in reel.listed_by_day():
            venue.history.sightings.see(day, listed)
        times, ticks = venue.on_clock(reel.moments.instant).tolist(), ticks_of(reel, venue.notes)
        for beat in zip(times, repeat(number), ticks, repeat(False)):
            moment = beat[2].moment
            if last and (moment.day > last.moment.day or moment.after_hours):
                close = _close(venue, last)
                if close and close.moment.instant < moment.instant:
                    yield extra(close, settles=True)
            last = beat[2]
            yield beat
    assert last is not None
    if close := _close(venue, last):
        yield extra(close, settles=True)
    if end := _end(venue, last, last_day):
        yield extra(end, settles=False)


def _close(venue: Venue, last: Tick) -> Tick | None:
    """If the quotes stop before the close, a desk whose options settle then gets a tick of its
    own, so that its hedge comes off at the same price and not the next day."""
    product, moment = venue.feed.product, last.moment
    if moment.ends_day and not moment.after_hours:
        return None
    close, spot, live = product.calendar.close(moment.day), moment.spot, moment.spot_is_live
    if moment.instant >= close:
        close += LATE * bool(product.late_roots)
    elif (filed := venue.history.filed_close(moment.day)) > 0:
        spot, live = filed, True
    return _bare(venue, last, close, spot, live=live) if moment.instant < close else None


def _end(venue: Venue, last: Tick, last_day: int) -> Tick | None:
    """One last tick, if the data stops short of `market.end` or of another market."""
    feed, moment = venue.feed, last.moment
    day = max(feed.last_day, feed.product.calendar.session(last_day))
    if moment.day >= day:
        return None
    venue.notes.warn(
        f"The data stops on {date_of(moment.day)}, before "
        f"{'market.end' if day == feed.last_day else 'that of another market'}; the last tick uses "
        "the last known spot"
    )
    spot = feed.actions.restated(moment.spot, moment.day, day)
    return _bare(venue, last, feed.product.calendar.close(day), spot, live=False)


def _bare(venue: Venue, last: Tick | None, instant: int, spot: float, *, live: bool) -> Tick:
    """A tick with no quotes."""
    moments = venue.feed.moments(np.array([instant]), np.array([spot]), live=live)
    yields = [partial(last.reel.implied_yield, tick=last.number)] if last else []
    return next(ticks_of(Reel(moments, *yields), venue.notes))
