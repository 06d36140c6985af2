"""Several rules over one block of paths, step by step, so that they share its prices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any, get_args

from optsim.experiments.compare.path_blocks import Block
from optsim.experiments.compare.rule_on_paths import Outcome, Trial
from optsim.experiments.compare.settings import CompareSettings, Contender
from optsim.experiments.compare.step_prices import Step, open_position
from optsim.experiments.compare.terms import Terms
from optsim.foundation.errors import BadAnswerError, InputError, PluginError
from optsim.instruments.product import Product
from optsim.pricing import Estimator
from optsim.pricing.arrays import Floats


@dataclass
class Part:
    """What one block gives."""

    outcomes: dict[str, Outcome]
    value: Floats
    """Of the book's options at the start."""
    opening: dict[str, Any]
    """The spot and each option's strike, as columns of a table."""
    warnings: list[str]


def try_rules(
    block: Block,
    contenders: Sequence[Contender],
    settings: CompareSettings,
    terms: Terms,
    *,
    stop: Event | None = None,
    record: bool = False,
) -> Part:
    """`record` keeps the first path. `stop` abandons the work."""
    first = Step(block, 0, terms.product)
    position = open_position(settings, first, terms.product.multiplier)
    strikes = {f"strike_{n}": option.strike for n, (_, option) in enumerate(position.legs, 1)}
    opening = {"spot": first.spot, **strikes}
    part = Part({}, first.option_value(position), opening, _short_histories(block, contenders))

    def warn(name: str, message: str) -> None:
        if f"{name}: {message}" not in part.warnings:
            part.warnings.append(f"{name}: {message}")

    trials = {c.name: Trial(c, position, first, terms, partial(warn, c.name)) for c in contenders}
    in_future = any(contender.rule.instrument == "future" for contender in contenders)
    for step in steps_from(first, terms.product, position.beyond if in_future else None):
        if stop and stop.is_set():
            break
        for name, trial in trials.items():
            try:
                trial.take(step, record=record)
            except (BadAnswerError, InputError) as error:
                raise InputError(f"rule {name!r}: {error}") from None
            except PluginError as error:
                place = f"rule {name!r} at step {step.number}"
                raise PluginError(f"{place}: {error}") from error.__cause__
    part.outcomes = {name: trial.outcome for name, trial in trials.items()}
    return part


def steps_from(step: Step, product: Product, future: Any = None) -> Iterator[Step]:
    """This step and all later ones. `future` is as for `Step.follow`."""
    yield step
    while not step.is_last:
        before, step = step, Step(step.block, step.number + 1, product)
        step.follow(before, future)
        yield step


def _short_histories(block: Block, contenders: Sequence[Contender]) -> list[str]:
    return [
        f"{name}: the hedge uses implied volatility wherever there is too little data for "
        f"{rule.vol}"
        for name, rule, *_ in contenders
        if rule.vol in get_args(Estimator) and not (block.estimate(rule.vol) > 0).all()  # type: ignore[arg-type]
    ]
