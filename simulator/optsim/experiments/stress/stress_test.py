"""The scenario replayed under each shock, and the weak points of the unshocked run."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from optsim.engine.desk import Desk
from optsim.engine.replay import Progress, Replay
from optsim.experiments.stress.instant_gaps import LARGEST_FALL, LARGEST_RISE, Exposure
from optsim.experiments.stress.shocks import USUAL_SHOCKS, Shock, StressSettings, check_date
from optsim.foundation.errors import InputError, PluginError
from optsim.foundation.notes import Notes
from optsim.foundation.validation import under, validate
from optsim.instruments.time import date_of, day_of
from optsim.market.feed import Feed
from optsim.market.shocked import ShockedFeed
from optsim.pricing.arrays import Floats
from optsim.scenario.scenario import Scenario

BASE = "base"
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
        self.feed = scenario.open_market()
        self._spots = _last_prices(self.feed)
        with scenario.document.located(), under("stress"):
            self._check()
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

        replay(BASE, Replay(scenario.house(self.feed), watch=self._keep))
        self._exposures = {name: self._exposures[name] for name in self.replays[BASE].desks}
        days = list(self._spots)
        usual = next((day for day in days if day > self._worst_day(self._exposures)), days[-1])
        for shock in self.shocks:
            notes, effects = Notes(), shock.by_day(self._spots, self.feed.actions, usual)
            self.starts[shock.label] = next(day for day in days if day >= shock.start(usual))
            replay(shock.label, Replay(scenario.house(ShockedFeed.of(self.feed, effects), notes)))
            scenario.notes.absorb(notes, f"Under {shock.label}")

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
        if not (exposure.book.options or exposure.book.underlying) or math.isnan(
            exposure.book.spot
        ):
            return
        if exposure.model is not None:
            yield "margin_call", partial(exposure.excess, vol=vol)
        if loss is not None:
            yield "loss", lambda moves: loss + exposure.profit(moves, vol)
        yield "ruin", lambda moves: exposure.equity + exposure.profit(moves, vol)

    def _keep(self, desk: Desk) -> None:
        exposure = Exposure.of(desk.broker)
        self._exposures[desk.name][exposure.day] = exposure

    def _worst_day(self, exposures: dict[str, dict[int, Exposure]]) -> int:
        """The day, short of the last, on which a gap of 10% either way would lose the most."""
        losses = [
            (np.nan_to_num(exposure.profit(_PROBES).min()), day)
            for by_day in exposures.values()
            for day, exposure in by_day.items()
            if day < max(self._spots) or len(self._spots) == 1
        ]
        return min(losses, default=(0, min(self._spots)))[1]

    def _check(self) -> None:
        first, last, labels = min(self._spots), max(self._spots), {BASE}
        with under("heat_map", "date"):
            check_date(self.settings.heat_map.date, first, last, "the heat map")
        for number, shock in enumerate(self.shocks):
            with under("shocks", number):
                if shock.label in labels:
                    raise InputError(f"the name {shock.label!r} is taken; give each shock its own")
                labels.add(shock.label)
                for change in (shock, *shock.also):
                    check_date(change.at, first, last, f"the shock {shock.label!r}")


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
