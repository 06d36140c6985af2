"""The scenario replayed under each shock, and the weak points of the unshocked run."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from optsim.engine.betas import betas
from optsim.engine.desk import Desk
from optsim.engine.replay import Progress, Replay
from optsim.experiments.stress.instant_gaps import LARGEST_FALL, LARGEST_RISE, Exposure
from optsim.experiments.stress.shocks import USUAL_SHOCKS, Shock, StressSettings, by_day, check_date
from optsim.foundation.errors import InputError, PluginError, suggest
from optsim.foundation.notes import Notes
from optsim.foundation.validation import under, validate
from optsim.instruments.time import date_of, day_of
from optsim.market.extended import ExtendedFeed
from optsim.market.feed import Feed
from optsim.market.recorded import RecordedFeed
from optsim.market.shocked import ShockedFeed
from optsim.pricing.arrays import Floats
from optsim.scenario.scenario import Scenario

BASE = "base"
_LEAST_SESSIONS_ADDED, _MOST_DAYS_ADDED = 5, 730
_PROBES = np.array([-0.1, 0.1])


class Stress:
    """Making one checks the request and reads the data; `run` does the work."""

    def __init__(self, scenario: Scenario) -> None:
        scenario.require("strategies", "list at least one, as in `strategies: [hedger]`")
        self.scenario = scenario
        with scenario.document.located(), under("stress"):
            self.settings = validate(StressSettings, scenario.outline.stress or {})
        scenario.resolved["stress"] = self.settings
        self.shocks = self.settings.shocks or USUAL_SHOCKS
        self.feeds = self._extended(given := scenario.open_markets())
        self._prices = dict(zip(scenario.markets.names, map(_last_prices, self.feeds), strict=True))
        self._days = sorted({day for spots in self._prices.values() for day in spots})
        self._earliest = self._days[0]
        own_last = max(feed.last_day for feed in given)
        self._last_eve = max(min(own_last, self._days[-1] - 1), self._days[0])
        """A book is hit as it stood on a day of the scenario's own, not on one that was added."""
        with scenario.document.located(), under("stress"):
            self._check()
        self.betas: dict[str, float] = {}
        self.replays: dict[str, Replay] = {}
        self.starts: dict[str, int] = {}
        self._exposures: dict[str, dict[int, Exposure]] = defaultdict(dict)

    def run(self, progress: Progress | None = None) -> None:
        scenario, runs = self.scenario, len(self.shocks) + 1

        def replay(name: str, replay: Replay) -> None:
            done = len(self.replays)
            replay.run(
                scenario.mandates, progress and (lambda share: progress((done + share) / runs))
            )
            self.replays[name] = replay

        replay(BASE, base := Replay(scenario.house(self.feeds), watch=self._keep))
        self.betas = betas(base.house.venues)
        self._exposures = {
            name: {day: held.weighted(self.betas) for day, held in self._exposures[name].items()}
            for name in base.desks
        }
        for shock in self.shocks:
            notes = Notes()
            replay(shock.label, Replay(scenario.house(self._under(shock), notes)))
            scenario.notes.absorb(notes, f"Under {shock.label}")

    def _under(self, shock: Shock) -> list[Feed]:
        feeds = dict(zip(self._prices, self.feeds, strict=True))
        spots = self._prices[lead := shock.only or next(iter(feeds))]
        usual = next((day for day in spots if day > self._usual_eve), max(spots))
        effects = shock.by_session(spots, feeds[lead].actions, usual, self._earliest)
        self.starts[shock.label] = min(day for day in effects if day >= shock.start(usual))
        for name, beta in ({lead: 1.0} if shock.only else self.betas).items():
            own = by_day(effects, beta, self._prices[name], feeds[name].actions)
            feeds[name] = ShockedFeed.of(feeds[name], own)
        return [*feeds.values()]

    @cached_property
    def _usual_eve(self) -> int:
        return self._worst_day(self._exposures)

    def _extended(self, feeds: list[Feed]) -> list[Feed]:
        """A single snapshot has no later session for a shock to land on, so it is carried on."""
        end, extended = max(feed.last_day for feed in feeds), []
        for feed in feeds:
            has_one_day = isinstance(feed, RecordedFeed) and feed.first_day == feed.last_day
            if has_one_day and (self.scenario.markets.book.lines or _has_one_tick(feed)):
                calendar, after = feed.product.calendar, feed.last_day + 1
                last = max(end, *(shock.last_day(calendar, after) for shock in self.shocks))
                sessions = len(calendar.sessions(after, min(last, after + _MOST_DAYS_ADDED)))
                feed = ExtendedFeed.of(feed, max(sessions, _LEAST_SESSIONS_ADDED))
            extended.append(feed)
        return extended

    @property
    def failures(self) -> dict[str, PluginError]:
        return {
            f"{shock}: {name}": PluginError(f"shock {shock!r}: {error}")
            for shock, replay in self.replays.items()
            for name, error in replay.failures.items()
            if shock == BASE or name not in self.replays[BASE].failures
        }

    def heat_maps(self) -> pd.DataFrame:
        """Each strategy's instant profit, on the date asked for or else on its own worst day."""
        settings, rows = self.settings.heat_map, []
        for name, exposures in self._exposures.items():
            day = day_of(settings.date) if settings.date else self._worst_day({name: exposures})
            day = max(session for session in exposures if session <= day)
            for vol in settings.vol:
                profits = exposures[day].profit(np.array(settings.spot), vol)
                rows += [
                    (name, date_of(day), *cell, vol)
                    for cell in zip(profits, settings.spot, strict=True)
                ]
        frame = pd.DataFrame(rows, columns=["strategy", "date", "profit", "spot", "vol"])
        return frame[["strategy", "date", "spot", "vol", "profit"]]

    def gaps(self) -> pd.DataFrame:
        """For each strategy, day and event, the smallest gap down and up that brings it about."""
        rows = [
            (
                name,
                date_of(day),
                event,
                *(exposure.smallest_gap(room, end) for end in (LARGEST_FALL, LARGEST_RISE)),
            )
            for name, exposures in self._exposures.items()
            for day, exposure in exposures.items()
            for event, room in self._events(exposure)
        ]
        return pd.DataFrame(rows, columns=["strategy", "date", "event", "down", "up"])

    def _events(self, exposure: Exposure) -> Iterator[tuple[str, Callable[[Floats], Floats]]]:
        """Each event, with the money that a move leaves before it comes about."""
        loss, vol = self.settings.reverse.loss, self.settings.reverse.vol
        if not exposure.parts or any(math.isnan(part.book.spot) for part in exposure.parts):
            return
        if any(part.model for part in exposure.parts):
            yield "margin_call", partial(exposure.excess, vol=vol)
        if loss is not None:
            yield "loss", lambda moves: loss + exposure.profit(moves, vol)
        yield "ruin", lambda moves: exposure.equity + exposure.profit(moves, vol)

    def _keep(self, desk: Desk) -> None:
        exposure = Exposure.of(desk)
        self._exposures[desk.name][exposure.day] = exposure

    def _worst_day(self, exposures: dict[str, dict[int, Exposure]]) -> int:
        """The day, short of the last, on which a gap of 10% either way would lose the most."""
        losses = [
            (np.nan_to_num(exposure.profit(_PROBES).min()), day)
            for held in exposures.values()
            for day, exposure in held.items()
            if day <= self._last_eve
        ]
        return min(losses, default=(0, self._days[0]))[1]

    def _check(self) -> None:
        first, last, labels = self._days[0], self._days[-1], {BASE}
        self._wait_for_book()
        with under("heat_map", "date"):
            check_date(self.settings.heat_map.date, first, last, "the heat map")
        for number, shock in enumerate(self.shocks):
            with under("shocks", number):
                if shock.label in labels:
                    raise InputError(f"the name {shock.label!r} is taken; give each shock its own")
                labels.add(shock.label)
                if (lead := shock.only or next(iter(self._prices))) not in self._prices:
                    raise InputError(f"there is no market {lead!r}; {suggest(lead, self._prices)}")
                days = min(self._prices[lead]), max(self._prices[lead])
                if days[1] < self._earliest:
                    raise InputError(
                        f"{lead} has no session after the one on which the book opens, so a shock "
                        "has nowhere to land; give that market more days"
                    )
                for change in (shock, *shock.also):
                    check_date(change.at, *days, f"the shock {shock.label!r}")
                    if change.at and day_of(change.at) < self._earliest:
                        self.scenario.notes.warn(
                            f"The shock {shock.label!r} lands on the session after the book opens, "
                            "since its first marks would otherwise have the loss in them"
                        )

    def _wait_for_book(self) -> None:
        for market in self.scenario.markets.all:
            if self.scenario.markets.book.openings(market.name, market.product):
                self._earliest = max(self._earliest, min(self._prices[market.name]) + 1)


def _has_one_tick(feed: Feed) -> bool:
    return len([*islice(feed.ticks(Notes()), 2)]) == 1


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


def tightest(gaps: pd.DataFrame) -> dict[str, Any]:
    """By strategy, event and direction: the smallest gap of the whole run, and its day."""
    found: dict[str, Any] = {}
    for (name, event), rows in gaps.groupby(["strategy", "event"], sort=False):
        for side in ("down", "up"):
            ranked = rows.dropna(subset=side).sort_values(side, key=abs, kind="stable")
            row = ranked.iloc[0] if len(ranked) else {side: None, "date": None}
            found.setdefault(str(name), {}).setdefault(event, {})[side] = {
                "gap": row[side],
                "date": row["date"],
            }
    return found


def describe(shock: Shock) -> dict[str, Any]:
    return shock.model_dump(exclude_defaults=True, exclude={"name", "at"})
