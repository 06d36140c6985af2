"""`optsim check`."""

from collections.abc import Sequence
from pathlib import Path

import typer

from optsim.cli.terminal import complain, say
from optsim.data.reader import looks_like_quotes, vocabulary
from optsim.data.series import SERIES_WORDS, read_series
from optsim.data.sources import Series
from optsim.data.table import Table
from optsim.errors import InputError
from optsim.experiments.compare import Comparison
from optsim.experiments.stress import Stress
from optsim.experiments.sweep import Sweep
from optsim.instruments.time import date_of
from optsim.notes import Notes
from optsim.scenario.registry import READER, Registry
from optsim.scenario.scenario import Scenario


def check_files(names: Sequence[str], product: str) -> None:
    """Every file is checked, whatever is wrong with the ones before it."""
    faults = 0
    for name in names:
        notes = Notes()
        try:
            verdict = _check(name, product, notes)
        except InputError as error:
            complain("error", error)
            faults += 1
            continue
        say(f"{name}: {verdict}")
        for text in notes.assumptions:
            say(f"  {text}")
        for text in notes.warnings:
            say(f"  warning: {text}")
    if faults:
        raise typer.Exit(2)


def _check(name: str, product: str, notes: Notes) -> str:
    path = Path(name)
    if path.suffix.lower() in (".yaml", ".yml", ".json") or not path.is_file():
        scenario = Scenario(name, None, notes)
        if scenario.outline.compare is not None:
            names = ", ".join(contender.name for contender in Comparison(scenario).contenders)
            notes.assume(f"Rules to compare: {names}")
        if scenario.outline.stress is not None:
            Stress(Scenario(name, None, Notes()))
        if scenario.outline.sweep is not None:
            notes.assume(f"Runs in the sweep: {len(Sweep(Scenario(name, None, Notes())).runs):,}")
        if scenario.outline.study is not None:
            scenario.read_study()
        strategies = ", ".join(mandate.name for mandate in scenario.mandates) or "none"
        return f"a valid scenario; {_walk(scenario)}; strategies: {strategies}"
    readers = Registry().classes(READER)
    if looks_like_quotes(Table(path, vocabulary(readers) | SERIES_WORDS, notes), readers):
        market = {"use": "files", "quotes": path}
        given = {"product": product, "market": market, "account": {"margin": "none"}}
        span = _walk(Scenario(given, None, notes, cite_keys=False))
        return f"{notes.rows_read:,} rows of option quotes, read as product {product}; {span}"
    values = read_series(Series(file=path), "any", notes)["close"]
    return (
        f"a daily series of {len(values):,} values between {values.min():g} and {values.max():g}, "
        f"from {date_of(values.index[0])} to {date_of(values.index[-1])}"
    )


def _walk(scenario: Scenario) -> str:
    feed = scenario.open_market()
    ticks = sum(1 for _ in feed.chains(scenario.notes))
    if feed.model:
        scenario.notes.assume(f"Option quotes are modelled, not real: {feed.model}")
    return f"{ticks:,} snapshots from {date_of(feed.first_day)} to {date_of(feed.last_day)}"
