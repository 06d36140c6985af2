"""The scenario's `stress` section, and what each shock does on each day."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from optsim.experiments.stress.episodes import EPISODES, episode_path
from optsim.foundation.errors import InputError
from optsim.foundation.validation import Day, Money, Settings, decimal
from optsim.instruments.calendar import Calendar
from optsim.instruments.time import date_of, day_of
from optsim.market.actions import CorporateActions
from optsim.market.shocked import Effect

_EPISODE_FADE = 21


def _leaves_a_price(move: float) -> float:
    if move <= -1:
        raise ValueError(f"{move:g} would take the spot to zero or below; a fall of 20% is -0.2")
    return move


Move = Annotated[float, AfterValidator(_leaves_a_price), decimal(-1, 4)]
VolShift = Annotated[float, decimal(-1, 3)]


class Change(Settings):
    """Zero is no change, for every key."""

    at: Day | None = None
    spot: Move = 0.0
    vol: VolShift = 0.0
    skew: Annotated[float, decimal(-1, 1)] = 0.0
    rate: Annotated[float, decimal(-0.5, 0.5)] = 0.0
    spread: Annotated[float, Field(ge=-1)] = 0.0
    min_spread: Annotated[float, decimal(0, 0.99)] = 0.0
    margin: Annotated[float, Field(gt=-1)] = 0.0
    halt: Annotated[int, Field(ge=0)] = 0
    recover: Annotated[int, Field(ge=1)] | None = None
    episode: str | None = None

    @model_validator(mode="after")
    def _known_episode(self) -> Self:
        if self.episode is not None and self.episode not in EPISODES:
            raise ValueError(
                f"there is no episode {self.episode!r}; choose from {', '.join(EPISODES)}"
            )
        return self

    @property
    def sessions(self) -> int:
        """How many it takes to play out, after its first."""
        episode = len(episode_path(self.episode)[0]) - 1 if self.episode else 0
        return max(episode + (self.recover or 0), self.halt)

    def effects(self, spots: Mapping[int, float], start: int) -> dict[int, Effect]:
        """`spots` has each session's unshocked last price, with no splits or dividends in it."""
        days = [day for day in spots if day >= start]
        effects = {day: self._own(session) for session, day in enumerate(days)}
        if self.episode:
            eve = [spot for day, spot in spots.items() if day < start][-1:] or [spots[days[0]]]
            overlay = self._episode(self.episode, np.array([spots[day] for day in days]) / eve[0])
            effects = {
                day: effects[day].and_(more) for day, more in zip(days, overlay, strict=True)
            }
        return effects

    def _own(self, session: int) -> Effect:
        sizes = (
            self.spot,
            self.vol,
            self.skew,
            self.rate,
            self.spread,
            self.min_spread,
            self.margin,
        )
        left = _left(session, self.recover)
        return Effect._make([*(left * size for size in sizes), session < self.halt, False])

    def _episode(self, name: str, base: np.ndarray) -> list[Effect]:
        """The episode's returns take the place of the market's own, which then go on from there."""
        levels, vols, closed = episode_path(name)
        overlay = []
        for session in range(len(base)):
            row = min(session, len(levels) - 1)
            gap = (levels[row] / base[row] - 1) * _left(session - row, self.recover)
            vol = vols[row] * _left(session - row, self.recover or _EPISODE_FADE)
            overlay.append(
                Effect(spot=gap, vol=vol, halted=session < closed, overnight=session == row)
            )
        return overlay


def _left(session: int, recover: int | None) -> float:
    return max(1 - session / recover, 0.0) if recover else 1.0


class Shock(Change):
    """A named change to the market, with any that follow it."""

    name: str = ""
    also: list[Change] = []
    only: str | None = None
    """The one market that it hits. By default it hits the first, and the others follow."""

    @model_validator(mode="before")
    @classmethod
    def _episode_alone(cls, value: Any) -> Any:
        return {"episode": value} if isinstance(value, str) else value

    @property
    def label(self) -> str:
        sizes = {key: value for key, value in self if key in Effect._fields or key == "halt"}
        described = " ".join(f"{key}={value:g}" for key, value in sizes.items() if value)
        usual = (self.episode or described or "no change") + f" in {self.only}" * bool(self.only)
        return self.name or usual

    def start(self, usual: int) -> int:
        return usual if self.at is None else day_of(self.at)

    def last_day(self, calendar: Calendar, usual: int) -> int:
        """The session by which all its changes have played out."""
        changes = (self, *self.also)
        starts = (day_of(change.at) if change.at else self.start(usual) for change in changes)
        return max(
            calendar.sessions(start, start + 2 * change.sessions + 10).item(change.sessions)
            for change, start in zip(changes, starts, strict=True)
        )

    def by_session(
        self, spots: Mapping[int, float], actions: CorporateActions, usual: int, earliest: int
    ) -> dict[int, Effect]:
        """The effect on the market that it hits, from the first change on."""
        bars = pd.DataFrame({"close": pd.Series(spots)})
        closes = actions.without_either(bars, min(spots))["close"]
        total_return = dict(zip(spots, closes, strict=True))
        effects: dict[int, Effect] = {}
        for change in (self, *self.also):
            start = max(day_of(change.at) if change.at else self.start(usual), earliest)
            for day, effect in change.effects(total_return, start).items():
                effects[day] = effects[day].and_(effect) if day in effects else effect
        return effects


def by_day(
    lead: Mapping[int, Effect], beta: float, spots: Mapping[int, float], actions: CorporateActions
) -> dict[int, Effect]:
    """The effect on each calendar day, for a market whose log price moves `beta` times as far as
    the one that is hit. A day on which that is closed has the last effect.

    A shocked share still pays its whole dividend, and so falls by all of it.
    """
    effects, shock, effect, paid_out, eve = {}, Effect(), Effect(), Effect(), min(spots)
    for day in range(min(lead), max(*spots, *lead) + 1):
        if day in lead:
            moved = lead[day].spot if beta == 1 else (1 + lead[day].spot) ** beta - 1
            shock = lead[day]._replace(spot=moved)
        if day in spots:
            if effect.spot and actions.paid(eve, day):
                level = 1 + effect.spot
                shocked, plain = (actions.restated(spots[eve] * x, eve, day) for x in (level, 1))
                paid_out = paid_out.and_(Effect(spot=shocked / (level * plain) - 1))
            effect, eve = paid_out.and_(shock), day
        effects[day] = effect
    return effects


class HeatMap(Settings):
    """The moves in spot and volatility over which a book is revalued."""

    date: Day | None = None
    spot: Annotated[list[Move], Field(min_length=1)] = [n / 100 for n in range(-25, 21, 5)]
    vol: Annotated[list[VolShift], Field(min_length=1)] = [-0.05, 0, 0.05, 0.1, 0.2, 0.4]


class Reverse(Settings):
    """The loss that a reverse stress test looks for, and the rise in volatility that it assumes."""

    loss: Annotated[Money, Field(gt=0)] | None = None
    vol: VolShift = 0.0


USUAL_SHOCKS = [
    Shock(name="fall", spot=-0.1, vol=0.1),
    Shock(name="crash", spot=-0.2, vol=0.3, skew=-0.1, spread=3, min_spread=0.03, margin=0.5),
    Shock(name="rally", spot=0.1, vol=-0.03),
    Shock(name="volatility spike", vol=0.2, recover=20),
    Shock(name="halted fall", spot=-0.07, vol=0.1, halt=3, spread=2, min_spread=0.02),
    Shock(name="rates", rate=0.02),
    Shock(episode="october-2008"),
    Shock(episode="february-2018"),
]


class StressSettings(Settings):
    """The scenario's `stress` keys."""

    shocks: list[Shock] = []
    heat_map: HeatMap = HeatMap()
    reverse: Reverse = Reverse()


def check_date(day: date | None, first: int, last: int, what: str) -> None:
    if day is not None and not first <= day_of(day) <= last:
        raise InputError(
            f"{what} is dated {day}, outside the market; choose a day from {date_of(first)} to "
            f"{date_of(last)}"
        )
