"""All rules on the same paths."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from threading import Event
from typing import get_args

import numpy as np

from optsim.engine.replay import Progress
from optsim.experiments.compare import path_blocks as blocks
from optsim.experiments.compare.hedge_on_paths import Terms
from optsim.experiments.compare.memory import memory_limit
from optsim.experiments.compare.path_blocks import BLOCK_PRICES, Block, Source
from optsim.experiments.compare.rule_on_paths import Outcome, Trial
from optsim.experiments.compare.settings import CompareSettings, Contender, read_plan
from optsim.experiments.compare.step_prices import Step, open_position
from optsim.foundation.errors import BadAnswerError, InputError, PluginError
from optsim.foundation.validation import under
from optsim.market.feed import notice
from optsim.market.modelled import ModelledFeed
from optsim.market.simulated import SimulatedMarket, description_of
from optsim.market.surface import caveat, described
from optsim.pricing import Estimator
from optsim.pricing.arrays import Floats
from optsim.pricing.estimators import SESSIONS_PER_YEAR
from optsim.risk.hedging import jump_model
from optsim.scenario.scenario import Scenario

_USUAL_PATHS, _USUAL_YEARS = 100_000, 0.25
_GIGABYTE = 2**30


@dataclass
class _Part:
    """What one block gives."""

    outcomes: dict[str, Outcome]
    value: Floats
    warnings: list[str] = field(default_factory=list)


class Comparison:
    """Making one checks the request; `run` does the work."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.settings, self.contenders = read_plan(scenario)
        outline, market = scenario.outline, scenario.market
        self.source, self.model = self._source(self.settings)
        known = scenario.prepared_market.jump_model()
        with scenario.document.located(), under("compare", "rules"):
            self.contenders = [
                contender._replace(
                    jumps=jump_model(contender.rule, known, lambda: self.source.past)
                )
                for contender in self.contenders
            ]
        self._terms = Terms(
            scenario.product,
            outline.account,
            scenario.margin,
            outline.execution,
            getattr(market, "spread", 0.0),
            self.settings.whole_lots,
            self.settings.daily,
        )
        self._stop = Event()
        self.outcomes: dict[str, Outcome] = {}
        self.opening_values = np.empty(0)

    def run(self, progress: Progress | None = None) -> None:
        source = self.source
        self.opening_values = np.empty(source.paths)
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                parts = pool.map(self._block, range(len(source.makers)))
                for number, part in enumerate(parts):
                    self._gather(number, part)
                    if progress:
                        progress((number + 1) / len(source.makers))
            finally:
                self._stop.set()
                pool.shutdown(cancel_futures=True)

    @property
    def _threads(self) -> int:
        return self.settings.threads or min(os.cpu_count() or 1, 8)

    def _source(self, settings: CompareSettings) -> tuple[Source, str | None]:
        scenario, years = self.scenario, settings.horizon or _USUAL_YEARS
        surface = scenario.markets.first.surface
        if isinstance(market := scenario.prepared_market, SimulatedMarket):
            paths = settings.paths or _USUAL_PATHS
            steps = settings.steps or max(round(years * SESSIONS_PER_YEAR), 1)
            with scenario.document.located(), under("compare"):
                self._check_memory(paths, steps)
            product, seed = scenario.product, scenario.outline.seed
            source = blocks.simulated(market, product, years, steps, paths, seed, surface)
            model = described(market, surface, description_of(market))
            return source, notice(model, [caveat(market, product, surface)])
        feed = scenario.open_market() if surface or hasattr(market, "smile") else None
        with scenario.document.located(), under("market"):
            if not isinstance(feed, ModelledFeed):
                raise InputError(
                    "a comparison prices its own options; use a simulated market, or `history` "
                    "with a daily series. `optsim run` tries hedge rules on real quotes"
                )
            source = blocks.historical(feed, settings.windows or "", years)
        return source, notice(feed.model, [feed.caveat])

    def _check_memory(self, paths: int, steps: int) -> None:
        rules = len(self.contenders)
        figures = 3 + 3 * bool(self.scenario.margin) + 2 * any(c.alerts for c in self.contenders)
        per_path = rules * figures + 6 + (rules + 4) * (steps + 1) * self.settings.daily
        in_blocks = max(min(self._threads * BLOCK_PRICES, paths * steps), 10 * steps)
        needed = 8 * (paths * per_path + 12 * in_blocks)
        limit, why = memory_limit()
        if needed > limit:
            raise InputError(
                f"{paths:,} paths of {steps:,} steps for {rules} rule(s) need about "
                f"{needed / _GIGABYTE:,.1f} GB, over the limit of {limit / _GIGABYTE:.1f} GB "
                f"({why}); use fewer paths, steps or rules{', or no daily' * self.settings.daily}"
            )

    def _block(self, number: int) -> _Part:
        block, product = self.source.makers[number](), self.scenario.product
        first = Step(block, 0, product)
        position = open_position(self.settings, first, product.multiplier)
        part = _Part({}, first.option_value(position), _short_histories(block, self.contenders))

        def warn(name: str, message: str) -> None:
            if f"{name}: {message}" not in part.warnings:
                part.warnings.append(f"{name}: {message}")

        trials = {
            c.name: Trial(c, position, first, self._terms, partial(warn, c.name))
            for c in self.contenders
        }
        in_future = any(contender.rule.instrument == "future" for contender in self.contenders)
        step, future = first, position.beyond if in_future else None
        for row in range(len(block.spot)):
            if self._stop.is_set():
                break
            if row:
                before, step = step, Step(block, row, product)
                step.follow(before, future)
            for name, trial in trials.items():
                try:
                    trial.take(step, record=number == 0)
                except (BadAnswerError, InputError) as error:
                    raise InputError(f"rule {name!r}: {error}") from None
                except PluginError as error:
                    raise PluginError(f"rule {name!r} at step {row}: {error}") from error.__cause__
        part.outcomes = {name: trial.outcome for name, trial in trials.items()}
        return part

    def _gather(self, number: int, part: _Part) -> None:
        source, paths = self.source, self.source.numbers[number]
        self.opening_values[paths] = part.value
        for warning in part.warnings:
            self.scenario.notes.warn(warning)
        for name, outcome in part.outcomes.items():
            if name not in self.outcomes:
                self.outcomes[name] = Outcome(
                    {figure: np.empty(source.paths) for figure in outcome.figures},
                    None
                    if outcome.marks is None
                    else np.full((source.steps + 1, source.paths), np.nan),
                    outcome.first_path,
                )
            whole = self.outcomes[name]
            for figure, values in outcome.figures.items():
                whole.figures[figure][paths] = values
            if whole.marks is not None and outcome.marks is not None:
                whole.marks[: len(outcome.marks), paths] = outcome.marks


def _short_histories(block: Block, contenders: Sequence[Contender]) -> list[str]:
    return [
        f"{name}: the hedge uses implied volatility wherever there is too little data for "
        f"{rule.vol}"
        for name, rule, *_ in contenders
        if rule.vol in get_args(Estimator) and not (block.estimate(rule.vol) > 0).all()  # type: ignore[arg-type]
    ]
