"""Full replays over a grid of parameters and many seeds."""

import hashlib
import itertools
import marshal
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from optsim.engine.replay import Progress
from optsim.experiments.sweep.executors import on_dask, on_processes
from optsim.experiments.sweep.resuming import Journal
from optsim.experiments.sweep.worker import Job, Record
from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes
from optsim.foundation.plugin import Plugin
from optsim.foundation.validation import Settings, decimal, under, validate
from optsim.scenario.scenario import Scenario
from optsim.scenario.stored import scenario_files

_MOST_POINTS, _MOST_RUNS = 100_000, 1_000_000

Seed = Annotated[int, Field(ge=0)]


class SweepSettings(Settings):
    """The scenario's `sweep` keys."""

    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    seeds: Annotated[int, Field(ge=1)] | Annotated[list[Seed], Field(min_length=1)] = 1
    ruin: Annotated[float, decimal(0, 1)] = 0.0


class Run(NamedTuple):
    """One seed at one point of the grid."""

    point: int
    seed: int
    job: Job


class Sweep:
    """Making one checks every point of the grid; `run` does the work."""

    def __init__(self, scenario: Scenario) -> None:
        scenario.require("strategies", "list at least one, as in `strategies: [hedger]`")
        self.scenario = scenario
        with scenario.document.located(), under("sweep"):
            self.settings = settings = validate(SweepSettings, scenario.outline.sweep or {})
            first, seeds = scenario.outline.seed, settings.seeds
            _check_size(settings)
            self.seeds = (
                range(first, first + seeds)
                if isinstance(seeds, int)
                else list(dict.fromkeys(seeds))
            )
            if "seed" in settings.grid:
                raise InputError("seed cannot be in the grid; list the seeds under sweep.seeds")
        self.points = [
            dict(zip(settings.grid, values, strict=True))
            for values in itertools.product(*settings.grid.values())
        ]
        self.model: str | None = None
        self._markets: dict[str, str] = {}
        self.runs = [run for number in range(len(self.points)) for run in self._runs_at(number)]
        scenario.resolved["sweep"] = dict(settings) | {
            "grid": scenario.document.anchored(settings.grid)
        }
        self.journal = Journal(None)
        self.resumed = 0

    def run(
        self,
        folder: Path | None,
        progress: Progress | None,
        workers: int | None,
        scheduler: str | None,
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers must be at least 1, not {workers}")
        self.journal = journal = Journal(folder)
        jobs = {run.job.key: run.job for run in self.runs}
        waiting = [job for key, job in jobs.items() if key not in journal.records]
        self.resumed = len(jobs) - len(waiting)
        finished = (
            on_dask(waiting, scheduler)
            if scheduler
            else on_processes(waiting, workers or os.cpu_count() or 1)
        )
        with closing(finished):
            for done, (job, record) in enumerate(finished, start=self.resumed + 1):
                journal.add(job.key, record)
                if progress:
                    progress(done / len(jobs))
        self._warn()

    def records(self) -> Iterator[tuple[Run, Record]]:
        return ((run, self.journal.records[run.job.key]) for run in self.runs)

    def _runs_at(self, number: int) -> Iterator[Run]:
        point, document, notes = self.points[number], self.scenario.document, Notes()
        try:
            scenario = Scenario(document, point, notes)
        except InputError as error:
            raise InputError(f"sweep.grid, at {point}: {error}") from None
        resolved = scenario.resolved
        terms = {key: resolved.get(key) for key in ("market", "markets", "product", "correlation")}
        market = _digest(scenario_files(terms), scenario.markets.names, scenario.markets.book.lines)
        if market not in self._markets:  # bad data is found now, and changed data is never resumed
            notes = self.scenario.notes if not self._markets else Notes()
            self.model = scenario.markets.quoted_by(scenario.open_markets(notes)) or self.model
            data = {
                path: digest
                for path, digest in notes.digests.items()
                if path != str(document.source)
            }
            self._markets[market] = _digest(market, data)
        sources = scenario.registry.local_sources()
        everything = (scenario_files(resolved), self._markets[market], sources, version("optsim"))
        digest = _digest(*everything, *_code_in([document.values, point]))
        for seed in self.seeds:
            job = Job(
                f"{digest}-{seed}", document, point | {"seed": seed}, self._markets[market], sources
            )
            yield Run(number, seed, job)

    def _warn(self) -> None:
        notes, total = self.scenario.notes, len(self.runs)
        examples: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for _, record in self.records():
            for kind, text in record["warnings"]:
                counts[kind] += 1
                examples.setdefault(kind, text)
        for kind, text in examples.items():
            notes.warn(f"In {counts[kind]:,} of {total:,} runs, for example: {text}")
        if errors := [record["error"] for _, record in self.records() if record["error"]]:
            notes.warn(
                f"{len(errors):,} of {total:,} runs failed, and are left out. The first: "
                f"{errors[0]}"
            )
        outcomes = {(run.point, str(record["strategies"])) for run, record in self.records()}
        if len(self.seeds) > 1 and len(outcomes) == len(self.points) and not errors:
            notes.warn(
                "Every seed gave the same result, so the chances here mean nothing; use a "
                "simulated market"
            )


def _check_size(settings: SweepSettings) -> None:
    points = math.prod(map(len, settings.grid.values()))
    seeds = settings.seeds if isinstance(settings.seeds, int) else len(set(settings.seeds))
    if points * seeds > _MOST_RUNS:
        raise InputError(f"{points * seeds:,} runs are over the limit of {_MOST_RUNS:,}; use fewer")
    if points > _MOST_POINTS:
        raise InputError(
            f"the grid has {points:,} points, over the limit of {_MOST_POINTS:,}; use fewer values"
        )


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def _code_in(value: Any) -> Iterator[bytes]:
    """The methods of plug-ins that were given as objects, which have no file to digest."""
    if isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _code_in(item)
    elif issubclass(kind := value if isinstance(value, type) else type(value), Plugin):
        members = (member for base in kind.__mro__ for member in vars(base).values())
        yield from (marshal.dumps(m.__code__, 2) for m in members if hasattr(m, "__code__"))
