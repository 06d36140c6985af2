"""One run of a sweep, as a worker does it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from optsim.engine.replay import Replay
from optsim.engine.summary import flat, summarise
from optsim.foundation.errors import InputError, PluginError
from optsim.foundation.notes import Notes
from optsim.market.feed import Feed
from optsim.scenario.document import Document
from optsim.scenario.scenario import Scenario

Record = dict[str, Any]
"""`strategies` with the figures of each, `warnings`, and `error`, which is empty if none."""

_feeds: dict[str, dict[str, Feed]] = {}


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run."""

    key: str
    """A digest of everything that the result depends on."""
    document: Document
    overrides: Mapping[str, Any]
    market_key: str
    sources: Mapping[str, bytes]
    """Local plug-in files, by path, for a worker on another machine."""


def failure(message: str) -> Record:
    return {"strategies": {}, "warnings": [], "error": message}


def work(job: Job) -> Record:
    notes = Notes()
    try:
        scenario = Scenario(job.document, job.overrides, notes, sources=job.sources)
        replay = Replay(scenario.house(_open(scenario, job.market_key)))
        replay.run(scenario.mandates)
    except (InputError, PluginError) as error:
        return failure(str(error))
    strategies = {
        name: flat(summarise(desk)) | {"lowest_equity": float(desk.ticks["equity"].min())}
        for name, desk in replay.desks.items()
    }
    errors = "; ".join(map(str, replay.failures.values()))
    return {"strategies": strategies, "warnings": notes.warnings_by_kind(), "error": errors}


def _open(scenario: Scenario, key: str) -> list[Feed]:
    """A worker reads real quotes once, and keeps them for as long as its jobs share markets."""
    known = _feeds.get(key)
    _feeds.clear()
    feeds = scenario.open_markets(Notes(), known)
    markets = zip(scenario.markets.all, feeds, strict=True)
    _feeds[key] = {m.name: feed for m, feed in markets if m.resolved["use"] == "files"}
    return feeds
