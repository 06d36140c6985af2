"""The scenario replayed under each shock, and the weak points of the unshocked run."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from optsim.engine.betas import betas
from optsim.engine.desk import Desk
from optsim.engine.replay import Progress, Replay
from optsim.engine.strategy import Mandate
from optsim.experiments.stress.book_risk import past_days
from optsim.experiments.stress.episodes import Period
from optsim.experiments.stress.instant_gaps import Exposure
from optsim.experiments.stress.landing import Books, blind_spots, cut_short
from optsim.experiments.stress.outcomes import Outcome
from optsim.experiments.stress.shocks import USUAL_SHOCKS, Shock, StressSettings, by_day, check_date
from optsim.foundation.errors import InputError, PluginError, suggest
from optsim.foundation.notes import Notes
from optsim.foundation.validation import under, validate
from optsim.instruments.time import DAY, date_of, day_of
from optsim.market.extended import ExtendedFeed
from optsim.market.feed import Feed
from optsim.market.shocked import Effect, ShockedFeed
from optsim.scenario.scenario import Scenario

BASE = "base"
_LEAST_SESSIONS_ADDED, _MOST_DAYS_ADDED = 5, 730
_MEANT_AS_PERCENT = 10
_LOW_BETA = 0.5


class Stress:
    """Making one checks the request and reads the data; `run` does the work."""

    def __init__(self, scenario: Scenario) -> None:
        scenario.require("strategies", "list at least one, as in `strategies: [hedger]`")
        self.scenario = scenario
        with scenario.document.located(), under("stress"):
            self.settings = validate(StressSettings, scenario.outline.stress or {})
            self.shocks = self.settings.shocks or USUAL_SHOCKS
            self._read_episodes()
            with under("history"):
                self.past_days = past_days(self.settings.history, scenario.notes)
        scenario.resolved["stress"] = self.settings
        given = scenario.open_markets()
        self._last_own_day = end = max(feed.last_day for feed in given)
        self._take([self._carried_on(f, end) if f.first_day == f.last_day else f for f in given])
        self._earliest = self._first_landing(given)
        with scenario.document.located(), under("stress"):
            self._check()
        self.betas: dict[str, float] = {}
        self.books: dict[str, Books] = {}
        self.outcomes: dict[str, dict[str, Outcome]] = {}
        """By shock and strategy."""
        self.failures: dict[str, PluginError] = {}

    def run(self, progress: Progress | None = None) -> None:
        def share(part: float, of: int = 1) -> Progress | None:
            return progress and (lambda done: progress((part + done / of) / (len(self.shocks) + 1)))

        self._run_base(share(0))
        mandates = [mandate for mandate in self.scenario.mandates if mandate.name in self.books]
        for number, shock in enumerate(self.shocks, 1):
            starts = {mandate.name: self._start(shock, mandate.name) for mandate in mandates}
            days = sorted({*starts.values()})
            done: dict[str, Outcome] = {}
            for step, day in enumerate(days):
                hit = [mandate for mandate in mandates if starts[mandate.name] == day]
                part = share(number + step / len(days), len(days))
                done |= self._run_under(shock, day, hit, part)
            self.outcomes[shock.label] = {
                name: self._with_other_days(shock, done[name]) for name in starts if name in done
            }

    def cautions(self) -> list[str]:
        """What could mislead a reader of the figures. It is no fault, so strict runs go on."""
        found = [text for name in self.books for text in self._cautions(name)]
        if loose := self._loosely_held():
            moves = ", ".join(f"{name} by {0.8**beta - 1:+.1%}" for name, beta in loose.items())
            found.append(
                f"By beta, a fall of 20% in {next(iter(self.betas))} moves {moves}, so "
                "shocks, gaps and value at risk may understate the risk there; add a shock with "
                "`only`, or set market_beta"
            )
        for shock in self.shocks:
            if (rise := max(change.margin for change in shock.changes)) >= _MEANT_AS_PERCENT:
                found.append(
                    f"The shock {shock.label!r} multiplies margin by {1 + rise:g}; for a rise of "
                    f"{rise:g}% write margin: {rise:g}%"
                )
        if self.feeds[0].product.american and not self.settings.history:
            found.append(
                "Value at risk moves the underlying only as far as the S&P 500 moved, and a single "
                "stock moves further; give its own prices and volatility in stress.history"
            )
        return found

    def heat_maps(self) -> pd.DataFrame:
        """Each strategy's instant profit, on the date asked for or else on its own worst day."""
        settings, rows = self.settings.heat_map, []
        for name, books in self.books.items():
            book = books.on(day_of(settings.date)) if settings.date else books.weakest()
            for vol in settings.vol:
                profits = book.profit(Effect(spot=np.array(settings.spot), vol=vol))
                rows += [
                    (name, date_of(book.day), move, vol, profit)
                    for move, profit in zip(settings.spot, profits, strict=True)
                ]
        return pd.DataFrame(rows, columns=["strategy", "date", "spot", "vol", "profit"])

    def _loosely_held(self) -> dict[str, float]:
        """The betas of the markets with a position that follow the first but little."""
        parts = (part for own in self.books.values() for book in own.held for part in book.parts)
        return {part.name: part.beta for part in parts if part.beta < _LOW_BETA}

    def _run_base(self, progress: Progress | None) -> None:
        """A first position on the last session leaves a shock nowhere to land, but for more."""
        scenario, end = self.scenario, self._last_own_day
        self._watch_base(scenario.notes, progress)
        last = max(feed.last_day for feed in self.feeds)
        is_late = any(books.held and books.held[0].day >= last for books in self.books.values())
        if is_late and last == end and not all(shock.date for shock in self.shocks):
            self._take([self._carried_on(feed, end) for feed in self.feeds])
            self._watch_base(notes := Notes(), None)
            scenario.notes.absorb(notes, "Carried on, since a first position comes on the last day")
        self.outcomes[BASE] = self._outcomes(BASE, self.base)

    def _watch_base(self, notes: Notes, progress: Progress | None) -> None:
        seen: dict[str, list[Exposure]] = defaultdict(list)
        house = self.scenario.house(self.feeds, notes)
        self.base = Replay(house, watch=lambda desk: seen[desk.name].append(Exposure.of(desk)))
        self.base.run(self.scenario.mandates, progress)
        self.betas = betas(house.venues)
        self.books = {
            name: Books({x.day: x.weighted(self.betas) for x in seen[name]}, self._last_own_day)
            for name in self.base.desks
        }

    def _start(self, shock: Shock, name: str) -> int:
        sessions = self._sessions(shock)
        usual = None if shock.date else self.books[name].landing(shock, sessions)
        day = max(shock.start(usual or self._first_trade(name) + 1), self._earliest)
        return next((session for session in sessions if session >= day), sessions[-1])

    def _first_trade(self, name: str) -> int:
        """Its day, or else the market's first."""
        seats = self.base.desks[name].seats
        instants = [seat.broker.fills[0][0] for seat in seats if seat.broker.fills]
        return min(instants) // DAY if instants else self.base.house.first_day

    def _run_under(
        self, shock: Shock, start: int, mandates: Sequence[Mandate], progress: Progress | None
    ) -> dict[str, Outcome]:
        feeds, lead = dict(zip(self._prices, self.feeds, strict=True)), self._lead(shock)
        effects = shock.by_session(self._path(shock), feeds[lead].actions, start, self._earliest)
        for name, beta in ({lead: 1.0} if shock.only else self.betas).items():
            own = by_day(effects, beta, self._prices[name], feeds[name].actions)
            feeds[name] = ShockedFeed.of(feeds[name], own)
        replay = Replay(self.scenario.house([*feeds.values()], notes := Notes()))
        replay.run(mandates, progress)
        self.scenario.notes.absorb(notes, f"Under {shock.label}")
        return self._outcomes(shock.label, replay, start, min(effects))

    def _with_other_days(self, shock: Shock, outcome: Outcome) -> Outcome:
        if shock.date or outcome.cash_needed != 0:
            return outcome
        day = self.books[outcome.desk.name].likeliest_call(shock, self._sessions(shock))
        return outcome if day == outcome.start else replace(outcome, would_call_at=day)

    def _outcomes(self, label: str, replay: Replay, *days: int) -> dict[str, Outcome]:
        """`days` are those on which a shock lands and first changes anything."""
        for name, error in replay.failures.items():
            self.failures[f"{label}: {name}"] = PluginError(f"shock {label!r}: {error}")
        feeds = [venue.feed for venue in replay.house.venues]
        return {
            mandate.name: Outcome.of(desk, partial(self._rerun, feeds, mandate), *days)
            for mandate in self.scenario.mandates
            if (desk := replay.desks.get(mandate.name))
        }

    def _rerun(self, feeds: Sequence[Feed], mandate: Mandate, more_cash: float) -> Desk | None:
        house = self.scenario.house(feeds, Notes())
        changes = {"cash": house.account.cash + more_cash, "on_margin_call": "notify"}
        replay = Replay(replace(house, account=house.account.model_copy(update=changes)))
        replay.run([mandate])
        return replay.desks.get(mandate.name)

    def _cautions(self, name: str) -> Iterator[str]:
        books, shared = self.books[name], defaultdict(list)
        yield from (f"{name} {text}" for text in blind_spots(books, self.base.desks[name]))
        for shock in self.shocks:
            if (outcome := self.outcomes[shock.label].get(name)) and outcome.start:
                landed = shock, outcome.start, self._sessions(shock)
                for doubt in chain(books.doubts(*landed), cut_short(*landed), outcome.doubts()):
                    shared[doubt].append(repr(shock.label))
        for doubt, labels in shared.items():
            which = "each of the shocks" if labels[1:] else "the shock"
            yield f"{name}: {which} {', '.join(labels)} {doubt}"

    def _lead(self, shock: Shock) -> str:
        return shock.only or next(iter(self._prices))

    def _sessions(self, shock: Shock) -> list[int]:
        return [*self._path(shock)]

    def _path(self, shock: Shock) -> dict[int, float]:
        """The lead's prices. They stand still on sessions that only its followers have data for,
        so that a shock goes on fading and a halt ends."""
        lead = self._lead(shock)
        own, feed = self._prices[lead], self.feeds[[*self._prices].index(lead)]
        if shock.only or not (others := {*chain(*self._prices.values())} - own.keys()):
            return own
        last = min(own)
        days = others.intersection(feed.product.calendar.sessions(last, max(others)).tolist())
        path = {}
        for day in sorted({*own, *days}):
            last = day if day in own else last
            path[day] = feed.actions.restated(own[last], last, day)
        return path

    def _take(self, feeds: list[Feed]) -> None:
        self.feeds = feeds
        self._prices = dict(zip(self.scenario.markets.names, map(_last_prices, feeds), strict=True))

    def _carried_on(self, feed: Feed, end: int) -> Feed:
        """To `end` and as far as the shocks need, if they land on its first added session."""
        calendar, after = feed.product.calendar, feed.last_day + 1
        _last_prices(feed)  # which refuses a market with no spot, in the words of a stress test
        last = max(end, *(shock.last_day(calendar, after) for shock in self.shocks))
        sessions = len(calendar.sessions(after, min(last, after + _MOST_DAYS_ADDED)))
        extended = ExtendedFeed.of(feed, max(sessions, _LEAST_SESSIONS_ADDED))
        self.scenario.notes.assume(
            f"The test ends on {date_of(extended.last_day)}, when its shocks have played out; an "
            "option that expires later counts at its mark then, and may go on to lose more"
        )
        return extended

    def _first_landing(self, given: Sequence[Feed]) -> int:
        """No shock comes on the day of a book's first marks, or on a scenario's only day."""
        markets, first = self.scenario.markets, min(map(min, self._prices.values()))
        opened = [
            min(self._prices[market.name]) + 1
            for market in markets.all
            if markets.book.openings(market.name, market.product)
        ]
        return max([first + all(feed.last_day == first for feed in given), *opened])

    def _read_episodes(self) -> None:
        for number, shock in enumerate(self.shocks):
            for change in shock.changes:
                if isinstance(change.episode, Period):
                    with under("shocks", number, *["episode"] * (change is shock)):
                        change.episode.course(self.scenario.notes)

    def _check(self) -> None:
        days, labels = [*chain(*self._prices.values())], {BASE}
        with under("heat_map", "date"):
            check_date(self.settings.heat_map.date, min(days), max(days), "the heat map")
        for number, shock in enumerate(self.shocks):
            with under("shocks", number):
                if shock.label in labels:
                    raise InputError(f"the name {shock.label!r} is taken; give each shock its own")
                labels.add(shock.label)
                self._check_dates(shock)

    def _check_dates(self, shock: Shock) -> None:
        if (lead := self._lead(shock)) not in self._prices:
            raise InputError(f"there is no market {lead!r}; {suggest(lead, self._prices)}")
        days = self._sessions(shock)
        if days[-1] < self._earliest:
            raise InputError(
                f"{lead} has no session after the one on which the book opens, so a shock has "
                "nowhere to land; give that market more days"
            )
        for change in shock.changes:
            check_date(change.at, days[0], days[-1], f"the shock {shock.label!r}")
            if change.at and day_of(change.at) < self._earliest:
                self.scenario.notes.warn(
                    f"The shock {shock.label!r} lands on the session after the book opens, since "
                    "its first marks would otherwise have the loss in them"
                )


def _last_prices(feed: Feed) -> dict[int, float]:
    """The underlying at each session's last tick."""
    spots = {tick.moment.day: tick.moment.spot for tick in feed.ticks(Notes())}
    if unpriced := [day for day, spot in spots.items() if math.isnan(spot)]:
        raise InputError(
            f"a stress test needs the underlying's price, and {date_of(unpriced[0])} has none; add "
            "an 'underlying' column or market.spot"
        )
    last = max(spots)
    return spots | {feed.last_day: feed.actions.restated(spots[last], last, feed.last_day)}
