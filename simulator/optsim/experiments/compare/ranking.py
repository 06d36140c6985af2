"""A finished comparison as figures: each rule's statistics, its rank, and what is real."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from optsim.experiments.compare.comparison import Comparison
from optsim.experiments.statistics import Estimate, Resampler, describe, normality
from optsim.pricing.arrays import Floats

PAIRED = ("mean", "std", "var_95", "es_95", "cost", "capital_95")


def figures_of(comparison: Comparison) -> dict[str, Any]:
    source, settings = comparison.source, comparison.settings
    resampler = Resampler(source.paths, source.overlap, comparison.scenario.outline.seed)
    with ThreadPoolExecutor(2) as pool:
        samples = [outcome.figures for outcome in comparison.outcomes.values()]
        estimates = dict(
            zip(comparison.outcomes, pool.map(resampler.estimates, samples), strict=True)
        )
    baseline, key = next(iter(estimates)), settings.rank_by
    ranked = sorted(
        estimates, key=lambda name: estimates[name][key].value * (-1 if key == "mean" else 1)
    )
    rules: dict[str, Any] = {}
    for name, own in estimates.items():
        values: dict[str, Any] = {title: estimate.value for title, estimate in own.items()}
        rules[name] = values | normality(values, source.paths)
        rules[name] |= {
            "rank": ranked.index(name) + 1,
            "efficient": not any(_dominates(other, own) for other in estimates.values()),
            "intervals": {
                title: resampler.bounded_interval(title, estimate)
                for title, estimate in own.items()
                if not title.endswith("_max")
            },
        }
        if name != baseline:
            rules[name]["versus_first"] = {
                title: _difference(resampler, own[title], estimates[baseline][title])
                for title in PAIRED
                if title in own
            }
        if (marks := comparison.outcomes[name].marks) is not None:
            rules[name]["daily"] = {
                "running": _pooled(marks[1:]),
                "change": _pooled(np.diff(marks, axis=0)),
            }
    value = float(comparison.opening_values.mean())
    figures = {
        "premium": abs(value),
        "premium_is": "paid" if value > 0 else "received",
        "paths": source.paths,
        "separate_paths": max(round(resampler.separate), 1),
        "steps": source.steps,
        "windows": settings.windows,
        "rank_by": key,
        "interval_method": resampler.method,
        "rules": rules,
    }
    if len(ranked) > 1:
        figures["lead"] = _difference(resampler, *(estimates[name][key] for name in ranked[:2]))
    return figures


def tables_of(comparison: Comparison, figures: dict[str, Any]) -> dict[str, pd.DataFrame]:
    rules, outcomes = figures["rules"], comparison.outcomes
    statistics = [
        (name, title, value, *own["intervals"].get(title, (np.nan, np.nan)))
        for name, own in rules.items()
        for title, value in own.items()
        if isinstance(value, float)
    ]
    differences = [
        (name, next(iter(rules)), title, *difference.values())
        for name, own in rules.items()
        for title, difference in own.get("versus_first", {}).items()
    ]
    profits = pd.DataFrame({name: o.figures["profit"] for name, o in outcomes.items()}, copy=False)
    tables = {
        "statistics": pd.DataFrame(
            statistics, columns=["rule", "statistic", "value", "low", "high"]
        ),
        "differences": pd.DataFrame(
            differences,
            columns=["rule", "versus", "statistic", "difference", "low", "high", "real"],
        ),
        "profits": profits,
        "first_path": pd.DataFrame(
            [(name, *row) for name, outcome in outcomes.items() for row in outcome.first_path],
            columns=["rule", "step", "years", "spot", "delta", "held"],
        ),
    }
    if comparison.scenario.margin:
        capital = {name: outcome.figures["capital"] for name, outcome in outcomes.items()}
        tables["capital"] = pd.DataFrame(capital, copy=False)
    if (dates := comparison.source.dates) is not None:
        tables["windows"] = dates.assign(premium=np.abs(comparison.opening_values))
    return tables


def _difference(resampler: Resampler, one: Estimate, other: Estimate) -> dict[str, Any]:
    difference = one.minus(other)
    low, high = resampler.interval(difference)
    rounding = 1e-9 * max(abs(one.value), abs(other.value), 1e-3)
    real = bool(low > rounding or high < -rounding)
    return {"difference": difference.value, "low": low, "high": high, "real": real}


def _dominates(one: dict[str, Estimate], other: dict[str, Estimate]) -> bool:
    """Whether one rule is no dearer and no riskier than another, and better in one of the two."""
    gaps = [one[title].value - other[title].value for title in ("cost", "std")]
    return max(gaps) <= 0 and min(gaps) < 0


def _pooled(marks: Floats) -> dict[str, float]:
    values = marks[~np.isnan(marks)]
    figures = describe(values)
    return {title: float(value) for title, value in figures.items()} | normality(
        figures, len(values)
    )
