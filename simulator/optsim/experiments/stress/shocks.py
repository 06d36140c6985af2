"""The scenario's `stress` section, and what each shock does on each day."""

from collections.abc import Mapping
from datetime import date
from functools import cached_property, partial, reduce
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from optsim.experiments.stress.episodes import EPISODES, Course, Period, named_course
from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes
from optsim.foundation.validation import Day, Money, Settings, decimal
from optsim.instruments.calendar import Calendar
from optsim.instruments.time import date_of, day_of
from optsim.market.actions import CorporateActions
from optsim.market.shocked import Effect

USUAL_TERM = 0.4
"""In seven crises the three- and six-month VIX rose as a term of about 0.25 to 0.5 has it."""
_EPISODE_FADE = 21
_SIZES = ("spot", "vol", "skew", "rate", "spread", "min_spread", "margin", "halt")


def _leaves_a_price(move: float) -> float:
    if move <= -1:
        raise ValueError(f"{move:g} would take the spot to zero or below; a fall of 20% is -0.2")
    return move


Move = Annotated[float, AfterValidator(_leaves_a_price), decimal(-1, 4)]
VolShift = Annotated[float, decimal(-1, 3)]
Term = Annotated[float, Field(ge=0, le=1)]
Episode = Annotated[
    Annotated[str, Tag("a name")] | Annotated[Period, Tag("your own")],
    Discriminator(lambda value: "your own" if isinstance(value, dict | Period) else "a name"),
]


class Change(Settings):
    """Zero is no change, for every key."""

    at: Day | None = None
    spot: Move = 0.0
    vol: VolShift = 0.0
    term: Term | None = None
    """Scales added volatility by (30/days)^term. By default 0, and 0.4 for an episode's."""
    skew: Annotated[float, decimal(-1, 1)] = 0.0
    rate: Annotated[float, decimal(-0.5, 0.5)] = 0.0
    spread: Annotated[float, Field(ge=-1)] = 0.0
    min_spread: Annotated[float, decimal(0, 0.99)] = 0.0
    margin: Annotated[float, Field(gt=-1)] = 0.0
    halt: Annotated[int, Field(ge=0)] = 0
    recover: Annotated[int, Field(ge=1)] | None = None
    episode: Episode | None = None

    @model_validator(mode="after")
    def _known_episode(self) -> Self:
        if isinstance(self.episode, str) and self.episode not in EPISODES:
            raise ValueError(
                f"there is no episode {self.episode!r}; choose from {', '.join(EPISODES)}"
            )
        return self

    @cached_property
    def course(self) -> Course | None:
        if isinstance(self.episode, Period):
            return self.episode.course(Notes())
        return named_course(self.episode) if self.episode else None

    @property
    def sizes(self) -> dict[str, float]:
        return {key: size for key in _SIZES if (size := getattr(self, key))}

    @property
    def episode_name(self) -> str:
        if isinstance(own := self.episode, Period):
            return f"episode from {own.start}" if own.start else "own episode"
        return own or ""

    @property
    def episode_term(self) -> float:
        return USUAL_TERM if self.term is None else self.term

    def at_once(self, sessions: int | None = None) -> Effect:
        """Its move as one gap. An episode's is its deepest fall within so many sessions."""
        if not (course := self.course):
            return self._own(0)
        row = course.deepest(sessions)
        fall = Effect(spot=course.levels[row] - 1).and_vol(course.vols[row], self.episode_term)
        return self._own(0).and_(fall)

    @property
    def sessions(self) -> int:
        """How many it takes to play out, after its first."""
        episode = len(self.course.levels) - 1 if self.course else 0
        return max(episode + (self.recover or 0), self.halt)

    def effects(self, spots: Mapping[int, float], start: int) -> dict[int, Effect]:
        """`spots` has each session's unshocked last price, with no splits or dividends in it."""
        days = [day for day in spots if day >= start]
        effects = {day: self._own(session) for session, day in enumerate(days)}
        if self.course:
            eve = [spot for day, spot in spots.items() if day < start][-1:] or [spots[days[0]]]
            overlay = self._episode(self.course, np.array([spots[day] for day in days]) / eve[0])
            for day, more in zip(days, overlay, strict=True):
                effects[day] = effects[day].and_(more)
        return effects

    def _own(self, session: int) -> Effect:
        left = _left(session, self.recover)
        sizes: dict[str, Any] = {key: left * size for key, size in self.sizes.items()}
        vol, _ = sizes.pop("vol", 0.0), sizes.pop("halt", 0)
        return Effect(**sizes, halted=session < self.halt).and_vol(vol, self.term or 0.0)

    def _episode(self, course: Course, base: np.ndarray) -> list[Effect]:
        """The episode's returns take the place of the market's own, which then go on from there."""
        levels, vols, closed = course
        overlay = []
        for session in range(len(base)):
            row = min(session, len(levels) - 1)
            gap = (levels[row] / base[row] - 1) * _left(session - row, self.recover)
            vol = vols[row] * _left(session - row, self.recover or _EPISODE_FADE)
            effect = Effect(spot=gap, halted=session < closed, overnight=session == row)
            overlay.append(effect.and_vol(vol, self.episode_term))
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
        sizes = self.sizes | ({"term": self.term} if self.term else {})
        described = " ".join(f"{key}={value:g}" for key, value in sizes.items())
        usual = self.episode_name or described or "no change"
        return self.name or usual + f" in {self.only}" * bool(self.only)

    @property
    def changes(self) -> tuple[Change, ...]:
        return (self, *self.also)

    @property
    def date(self) -> Day | None:
        """Its `at`. One that is only a list of dated changes starts with the first of them."""
        dates = [change.at for change in self.also if change.at]
        is_a_list = not (self.at or self.sizes or self.episode) and len(dates) == len(self.also)
        return min(dates, default=None) if is_a_list else self.at

    def gap(self, sessions: int | None = None) -> Effect:
        """The changes that land on its first session, as one instant move."""
        first = (change for change in self.changes if change.at in (None, self.date))
        return reduce(Effect.and_, (change.at_once(sessions) for change in first))

    def start(self, usual: int) -> int:
        return usual if self.date is None else day_of(self.date)

    def last_day(self, calendar: Calendar, usual: int) -> int:
        """The session by which all its changes have played out."""
        starts = (max(day_of(c.at), usual) if c.at else self.start(usual) for c in self.changes)
        return max(
            calendar.sessions(start, start + 2 * change.sessions + 10).item(change.sessions)
            for change, start in zip(self.changes, starts, strict=True)
        )

    def by_session(
        self, spots: Mapping[int, float], actions: CorporateActions, usual: int, earliest: int
    ) -> dict[int, Effect]:
        """The effect on the market that it hits, from the first change on."""
        bars = pd.DataFrame({"close": pd.Series(spots)})
        closes = actions.without_either(bars, min(spots))["close"]
        total_return = dict(zip(spots, closes, strict=True))
        effects: dict[int, Effect] = {}
        for change in self.changes:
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
    vol_per_fall: Annotated[float, Field(ge=0, le=10)] = 2.0
    """For a second answer: the points of volatility that each 1% of a fall adds to `vol`."""
    term: Term = USUAL_TERM
    """That of those points."""


_usual = partial(Shock, term=USUAL_TERM)
USUAL_SHOCKS = [
    _usual(name="fall", spot=-0.1, vol=0.1),
    _usual(name="crash", spot=-0.2, vol=0.3, skew=-0.1, spread=3, min_spread=0.03, margin=0.5),
    _usual(name="rally", spot=0.1, vol=-0.03),
    _usual(name="volatility spike", vol=0.2, recover=20),
    _usual(name="halted fall", spot=-0.07, vol=0.1, halt=3, spread=2, min_spread=0.02),
    Shock(name="rates", rate=0.02),
    Shock(episode="october-2008"),
    Shock(episode="february-2018"),
]


class StressSettings(Settings):
    """The scenario's `stress` keys."""

    shocks: list[Shock] = []
    heat_map: HeatMap = HeatMap()
    reverse: Reverse = Reverse()
    history: Period | None = None
    """The days of the historical value at risk; by default the install's S&P 500 and VIX."""


def check_date(day: date | None, first: int, last: int, what: str) -> None:
    if day is not None and not first <= day_of(day) <= last:
        raise InputError(
            f"{what} is dated {day}, outside the market; choose a day from {date_of(first)} to "
            f"{date_of(last)}"
        )
