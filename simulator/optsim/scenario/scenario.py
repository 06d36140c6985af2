"""A scenario, validated and ready to run."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from optsim.account.margin import MarginModel
from optsim.engine.desk import House
from optsim.engine.strategy import Mandate, Watch
from optsim.engine.study import Study
from optsim.foundation.errors import InputError, PluginError
from optsim.foundation.notes import Notes
from optsim.foundation.plugin import fresh, guarded
from optsim.foundation.validation import SettingError, under, validate
from optsim.market.action_input import attach, read_actions
from optsim.market.base import Market, actions_of, give_actions
from optsim.market.feed import Feed
from optsim.market.history import History
from optsim.market.modelled import ModelledFeed
from optsim.market.setup import MarketSetup
from optsim.market.simulated import SimulatedMarket, has_formula_smile
from optsim.scenario import registry as kinds
from optsim.scenario.document import Document
from optsim.scenario.entries import read_entry
from optsim.scenario.registry import Registry
from optsim.scenario.schema import Outline
from optsim.scenario.shipped import COMMANDS, command_for

Given = str | Path | Mapping[str, Any]


class Scenario:
    """Everything but the data is checked here; `open_market` reads that."""

    def __init__(
        self,
        given: Given | Document,
        overrides: Mapping[str, Any] | None,
        notes: Notes,
        *,
        cite_keys: bool = True,
        sources: Mapping[str, bytes] | None = None,
    ) -> None:
        self.notes = notes
        self.document = document = (
            given.copy() if isinstance(given, Document) else Document.read(given)
        )
        document.cite_keys = cite_keys
        self.name = document.path.stem if document.path else "scenario"
        for key, value in (overrides or {}).items():
            document.override(key, value)
        if document.source and not isinstance(given, Document):
            notes.digest(document.source)
        self.registry = Registry(notes, sources)
        for problem in self.registry.problems:
            notes.warn(problem)
        with document.located():
            self.outline = outline = validate(Outline, document.values)
            self.product = outline.product.product()
            self.resolved: dict[str, Any] = outline.model_dump(
                include={"format", "seed", "account", "execution"}
            )
            """Every key with its default filled in, so that it runs the same from anywhere."""
            self.resolved["product"] = outline.product.model_dump(exclude_none=True)
            with under("market"):
                entry = read_entry(self.registry, kinds.MARKET, outline.market)
                self.market: Market = entry.plugin
                self.resolved["market"] = entry.resolved
                with under("reader"):
                    self._readers = self._choose_readers(getattr(self.market, "reader", None))
            with under("account", "margin"):
                self.margin = self._margin_model()
            self.mandates: list[Mandate] = []
            self.resolved["strategies"] = []
            for number, strategy in enumerate(outline.strategies):
                with under("strategies", number):
                    self._add_strategy(strategy)

    def require(self, key: str, remedy: str) -> None:
        if getattr(self.outline, key) in (None, []):
            if sections := [name for name, value in self.outline if value and name in COMMANDS]:
                remedy = f"this scenario is for `optsim {command_for(sections)}`. Or {remedy}"
            with self.document.located():
                raise SettingError([((key,), f"there is nothing to run; {remedy}")])

    def read_study(self) -> Study:
        self.require("study", "name one, as in `study: jumps`")
        with self.document.located(), under("study"):
            entry = read_entry(self.registry, kinds.STUDY, self.outline.study)
        self.resolved["study"] = entry.resolved
        return entry.plugin

    @cached_property
    def prepared_market(self) -> Market:
        market = fresh(self.market)
        with self.document.located(), under("market"):
            actions = market.dividends, market.splits
            give_actions(market, read_actions(*actions, self.product, self.notes))
            guarded(
                f"{type(market).__name__}.prepare", market.prepare, self._setup(market, self.notes)
            )
        return market

    def _setup(self, market: Market, notes: Notes) -> MarketSetup:
        return MarketSetup(
            self.product,
            {"rate": market.rate, "dividend_yield": market.dividend_yield},
            self._readers,
            np.random.default_rng([self.outline.seed, 0]),
            notes,
        )

    def open_market(self, notes: Notes | None = None) -> Feed:
        market = fresh(self.prepared_market)
        label = f"{type(market).__name__}.open"
        with self.document.located(), under("market"):
            feed = guarded(label, market.open, self._setup(market, notes or self.notes))
        if not isinstance(feed, Feed):
            raise PluginError(f"{label} must return setup.recorded(...) or setup.modelled(...)")
        with self.document.located(), under("market"):
            attach(
                feed,
                actions_of(market),
                notes or self.notes,
                simulated=isinstance(market, SimulatedMarket),
            )
        if isinstance(feed, ModelledFeed) and has_formula_smile(market):
            feed.smile_is_a_formula = feed.smile == market.smile
        feed.jump_model = market.jump_model()
        return feed

    def house(self, feed: Feed, notes: Notes | None = None) -> House:
        outline, notes = self.outline, notes or self.notes
        return House(
            feed,
            outline.account,
            self.margin,
            outline.execution,
            outline.seed,
            History(feed, notes),
            notes,
        )

    def _choose_readers(self, choice: Any) -> dict[str, type[Any]]:
        if choice is None:
            return self.registry.classes(kinds.READER)
        entry = read_entry(self.registry, kinds.READER, choice)
        self.resolved["market"]["reader"] = entry.resolved["use"]
        return {entry.name: type(entry.plugin)}

    def _margin_model(self) -> MarginModel | None:
        choice = self.outline.account.margin
        if choice is None:
            choice = self.product.margin
        if choice in ("none", {"use": "none"}):
            self.resolved["account"]["margin"] = "none"
            return None
        entry = read_entry(self.registry, kinds.MARGIN_MODEL, choice)
        self.resolved["account"]["margin"] = entry.resolved
        return entry.plugin

    def _add_strategy(self, given: Any) -> None:
        entry = read_entry(self.registry, kinds.STRATEGY, given, ("name", "hedge", "alerts"))
        if any(mandate.name == entry.name for mandate in self.mandates):
            raise InputError(f"another strategy is called {entry.name!r}; give each its own 'name'")
        hedge = entry.extras.get("hedge", entry.plugin.default_hedge)
        if hedge is not None:
            with under("hedge"):
                rule = read_entry(self.registry, kinds.HEDGE_RULE, hedge)
            hedge, entry.resolved["hedge"] = rule.plugin, rule.resolved
        elif entry.plugin.default_hedge:
            entry.resolved["hedge"] = None
        alerts, entry.resolved["alerts"] = self.read_alerts(entry.extras.get("alerts"))
        self.mandates.append(Mandate(entry.name, entry.plugin, hedge, alerts))
        self.resolved["strategies"].append(entry.resolved)

    def read_alerts(self, given: Any) -> tuple[tuple[Watch, ...], list[dict[str, Any]]]:
        entries = []
        for number, alert in enumerate(given if isinstance(given, list) else filter(None, [given])):
            with under("alerts", number):
                entries.append(read_entry(self.registry, kinds.ALERT_RULE, alert, ("name",)))
        return tuple(Watch(e.name, e.plugin) for e in entries), [e.resolved for e in entries]
