"""`optsim check` and `optsim convert`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

from optsim.cli import market_block
from optsim.cli.execute import override
from optsim.cli.positions import describe_export
from optsim.cli.terminal import complain, say
from optsim.commands import planned_comparison
from optsim.data.batches import ticker_of
from optsim.data.convert import convert
from optsim.data.exports import is_export
from optsim.data.intraday import read_intraday
from optsim.data.layout import Readers, known_names
from optsim.data.quote_file import read_batches
from optsim.data.series import Kind, likely_key, read_series
from optsim.data.series_table import SERIES_WORDS
from optsim.data.sources import QuoteOptions, Series
from optsim.data.table import open_tables
from optsim.experiments.stress.stress_test import Stress
from optsim.experiments.sweep.grid import Sweep
from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes
from optsim.foundation.validation import validate
from optsim.instruments.time import date_of, stamp
from optsim.market.arbitrage import Arbitrages
from optsim.market.contradictions import product_of
from optsim.market.feed import Feed
from optsim.market.recorded import RecordedFeed
from optsim.scenario.document import Document
from optsim.scenario.entries import read_entry
from optsim.scenario.product import ProductChoice
from optsim.scenario.registry import READER, Registry
from optsim.scenario.scenario import Scenario

_KINDS: dict[str, Kind] = {"rate": "rate", "dividend_yield": "rate", "vol": "vol"}
_LARGEST_MOVE = {"price": 0.35, "vol": 1.2, "rate": 0.03}  # in logarithms, but for a rate
_LONGEST_CLOSURE = 4  # weekdays
_US_VENDOR = re.compile(
    "Quotes are in the (barchart|cboe|lean|optionmetrics|optionsdx|orats|thetadata|thinkorswim)"
)


def check_files(names: Sequence[str], product: str | None, settings: Sequence[str]) -> None:
    """Every file is checked, whatever is wrong with the ones before it."""
    overrides, faults = dict(map(override, settings)), 0
    for name in names:
        notes = Notes()
        try:
            verdict, block = _check(name, product, overrides, notes)
        except InputError as error:
            complain("error", error if Path(name).name in str(error) else f"{name}: {error}")
            faults += 1
            continue
        _report(f"{name}: {verdict}", notes)
        if block:
            say(block)
    if faults:
        raise typer.Exit(2)


def convert_files(names: Sequence[str], to: Path, settings: Sequence[str]) -> None:
    notes, readers = Notes(), Registry().classes(READER)
    with _advising_flags():
        rows = convert(names, to, _nested(dict(map(override, settings))), readers, notes)
    _report(f"{to}: {_count(rows, 'row')} of option quotes written", notes)


@contextmanager
def _advising_flags() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(market_block.with_flags(str(error))) from None


def _nested(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Settings for a data file, with or without the `market.` that they have in a scenario."""
    document = Document({})
    for key, value in overrides.items():
        document.override(key.removeprefix("market."), value)
    return document.values


def _report(verdict: str, notes: Notes) -> None:
    say(verdict)
    for text in notes.assumptions:
        say(f"  {text}")
    for text in notes.warnings:
        say(f"  warning: {text}")


def _check(
    name: str, product: str | None, overrides: Mapping[str, Any], notes: Notes
) -> tuple[str, str]:
    """What the file is, and any lines with which a scenario would read it."""
    path = Path(name)
    if market_block.is_scenario(path):
        return _check_scenario(Scenario(name, overrides, notes)), ""
    if not path.is_file():
        raise InputError(f"there is no file {path}; check the name")
    settings = _nested(overrides)
    if not settings and is_export(path):
        return describe_export(path, notes), market_block.positions_block(path)
    with _advising_flags():
        return _check_table(path, product, settings, notes)


def _check_table(
    path: Path, product: str | None, settings: dict[str, Any], notes: Notes
) -> tuple[str, str]:
    terms, registry = settings.pop("product", {}), Registry()
    product, terms = (terms, {}) if not isinstance(terms, dict) else (product, terms)
    readers = registry.classes(READER)
    if "reader" in settings:
        entry = read_entry(registry, READER, settings["reader"])
        readers = {entry.name: type(entry.plugin)}
    shared = {key: value for key, value in settings.items() if key in QuoteOptions.model_fields}
    options = validate(QuoteOptions, shared)
    names = known_names(readers, options) | SERIES_WORDS
    tables = open_tables(path, names, options.decimal, options.sheet)
    if "column" not in settings and (
        "reader" in settings or any(market_block.holds_quotes(t, readers, options) for t in tables)
    ):
        if product is None:
            product = _likely_product(path, readers, options)
            size = ", with contracts of one unit" * (product == "generic")
            notes.assume(f"The product is taken to be {product}{size}; --product names another")
        return _check_quotes(path, {"use": str(product).lower(), **terms}, settings, notes)
    series = validate(Series, {"file": path, **settings})
    if len(tables) == 1:
        market_block.require_a_series(tables[0], series)
    key = likely_key(series)
    return _check_series(series, key, product, notes), market_block.series_block(
        path, key, settings
    )


def _check_quotes(
    path: Path, product: dict[str, Any], settings: Mapping[str, Any], notes: Notes
) -> tuple[str, str]:
    keys = {
        "product": product if len(product) > 1 else product["use"],
        "market": {"use": "files", "quotes": path.as_posix(), **settings},
    }
    span = _walk(Scenario(keys | {"account": {"margin": "none"}}, None, notes, cite_keys=False))
    rows = _count(notes.rows_read, "row")
    verdict = f"{rows} of option quotes, read as product {product['use']}; {span}"
    return verdict, market_block.block(keys)


def _check_scenario(scenario: Scenario) -> str:
    if scenario.outline.compare is not None:
        names = ", ".join(rule.name for rule in planned_comparison(scenario).contenders)
        scenario.notes.assume(f"Rules to compare: {names}")
    if scenario.outline.stress is not None:
        Stress(Scenario(scenario.document, None, Notes()))
    if scenario.outline.sweep is not None:
        runs = Sweep(Scenario(scenario.document, None, Notes())).runs
        scenario.notes.assume(f"Runs in the sweep: {len(runs):,}")
    if scenario.outline.study is not None:
        scenario.read_study()
        scenario.require_one_market("study")
    strategies = ", ".join(mandate.name for mandate in scenario.mandates) or "none"
    return f"a valid scenario; {_walk(scenario)}; strategies: {strategies}"


def _likely_product(path: Path, readers: Readers, options: QuoteOptions) -> str:
    """From the names in the first rows. Failing those, from the vendor."""
    notes = Notes()
    for batch in read_batches(path, readers, options, notes):
        labels = batch.labels("ticker") or batch.contracts().roots
        names = [options.ticker] if options.ticker or labels is None else labels.values
        tickers = set(map(ticker_of, names))
        if named := [name for name in map(product_of, tickers) if name]:
            return named[0]
        if batch.fields.keys() & {"lot_size", "bid_units"}:
            return "nifty"
        is_us = any(map(_US_VENDOR.match, notes.assumptions))
        return "us_equity" if is_us or "symbol" in batch.fields else "generic"
    return "generic"


def _walk(scenario: Scenario) -> str:
    markets, spans = scenario.markets, []
    if model := markets.quoted_by(feeds := scenario.open_markets()):
        scenario.notes.assume(f"Option quotes are modelled, not real: {model}")
    for market, feed in zip(markets.all, feeds, strict=True):
        span = _walk_feed(feed, markets.notes_about(market, scenario.notes))
        spans.append(f"{market.name}, {span}" if markets.all[1:] else span)
    if rows := len(markets.book.lines):
        spans.append(f"an opening book of {_count(rows, 'row')}")
    return "; ".join(spans)


def _walk_feed(feed: Feed, notes: Notes) -> str:
    arbitrages, ticks = Arbitrages(), 0
    for tick in feed.ticks(notes):
        ticks += 1
        if isinstance(feed, RecordedFeed):
            arbitrages.search(tick)
    if isinstance(feed, RecordedFeed) and not feed.product.calendar.code:
        _note_gaps(np.array(feed.store.days()), None, notes)
    for kind, count in arbitrages.counts.items():
        gain, place = arbitrages.worst[kind]
        notes.warn(f"Arbitrage in {_count(count, 'place')}: {kind} (most, {gain:,.2f}, at {place})")
    return f"{_count(ticks, 'snapshot')} from {date_of(feed.first_day)} to {date_of(feed.last_day)}"


def _check_series(series: Series, key: str, product: str | None, notes: Notes) -> str:
    kind = _KINDS.get(key, "price")
    calendar = validate(ProductChoice, product or "spx").product().calendar
    if intraday := read_intraday(series, calendar, notes):
        prices, (first, last) = intraday.prices, map(stamp, intraday.instants[[0, -1]])
        return (
            f"an intraday series of {len(prices):,} values between {prices.min():g} and "
            f"{prices.max():g}, from {first} to {last}"
        )
    values = read_series(series, "any" if kind == "price" else kind, notes)["close"]
    if key != "settlements":
        _note_gaps(values.index.to_numpy(), product, notes)
    if kind == "price" and (values <= 0).any():
        day = date_of(values.index[values <= 0][0])
        notes.warn(f"The value on {day} is not positive, so this cannot be a series of prices")
    else:
        _note_jumps(values, kind, notes)
    return (
        f"a daily series of {_count(len(values), 'value')} between {values.min():g} and "
        f"{values.max():g}, from {date_of(values.index[0])} to {date_of(values.index[-1])}"
    )


def _note_jumps(values: pd.Series, kind: str, notes: Notes) -> None:
    levels = values.to_numpy()
    moves = np.diff(levels if kind == "rate" else np.log(levels))
    if (rows := np.flatnonzero(np.abs(moves) > _LARGEST_MOVE[kind]) + 1).size:
        first, last = (
            f"on {date_of(values.index[row])}, from {levels[row - 1]:,.6g} to {levels[row]:,.6g}"
            for row in rows[[0, -1]]
        )
        where = f"the first {first}; the last {last}" if rows.size > 1 else first
        notes.warn(f"{_count(rows.size, 'implausible jump')}: {where}. Check those rows")


def _note_gaps(days: np.ndarray, product: str | None, notes: Notes) -> None:
    """With no exchange's calendar a missing weekday may be a holiday, so only long gaps warn."""
    choice = validate(ProductChoice, product or "generic")
    sessions = choice.product().calendar.sessions(days[0], days[-1])
    if not (missing := np.setdiff1d(sessions, days)).size:
        return
    shown = ", ".join(str(date_of(day)) for day in missing[:5]) + ", ..." * (missing.size > 5)
    if choice.use != "generic":
        notes.warn(f"No value for {_count(missing.size, 'session')}: {shown}")
        return
    notes.assume(
        f"Nothing on {_count(missing.size, 'weekday')} ({shown}); --product tells holidays from "
        "missing sessions"
    )
    gaps = np.diff(np.searchsorted(sessions, days)) - 1
    if gaps.max() > _LONGEST_CLOSURE:
        after = date_of(days[gaps.argmax()])
        notes.warn(f"The longest gap is of {gaps.max():,} weekdays, after {after}")


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"
