"""The commands as functions, for scripts and notebooks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optsim.engine.replay import Progress, Replay
from optsim.engine.tables import TABLE_NAMES
from optsim.errors import PluginError
from optsim.notes import Notes
from optsim.report import folder
from optsim.report.run import RunResult
from optsim.scenario.scenario import Given, Scenario


def run(
    scenario: Given,
    *,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    strict: bool = False,
) -> RunResult:
    """Replay a market through each strategy, each in its own account.

    `scenario` is a path, a shipped scenario's name, or a mapping, which may hold plug-in instances
    and DataFrames. `overrides` sets values by key path, as in `{"account.cash": 50_000}`. Nothing
    is written unless `out` names a folder.

    Bad input raises `InputError`. If a plug-in raises, the other strategies finish, and then
    `PluginError` is raised with their result as its `result`.

    >>> market = {"use": "gbm", "spot": 100, "vol": 0.2, "days": 60}
    >>> result = run({"market": market, "strategies": ["hedger"]})
    >>> list(result.equity.columns[:4])
    ['time', 'strategy', 'equity', 'cash']
    """
    loaded = Scenario(scenario, overrides, Notes(strict))
    result, failures = replay(loaded, None if out is None else Path(out))
    if out is not None:
        result.save(out)
    if failures:
        error = PluginError("\n".join(map(str, failures)))
        error.result = result
        raise error from failures[0].__cause__
    return result


def replay(
    scenario: Scenario, out: Path | None, progress: Progress | None = None
) -> tuple[RunResult, list[PluginError]]:
    """Check all that can be checked, the folder `out` included, and then run."""
    scenario.require("strategies", "list at least one, as in `strategies: [hedger]`")
    if out is not None:
        folder.check(out, [f"{name}.csv" for name in TABLE_NAMES])
    replayed = Replay(scenario.house(scenario.open_market()))
    replayed.run(scenario.mandates, progress)
    return RunResult(scenario, replayed), list(replayed.failures.values())
