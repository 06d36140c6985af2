"""The work of each command. All check what they can, the folder included, before they start."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from optsim.engine import tables
from optsim.engine.replay import Progress, Replay
from optsim.errors import PluginError
from optsim.experiments.compare import Comparison
from optsim.report import compare as compare_report
from optsim.report import folder
from optsim.report.compare import CompareResult
from optsim.report.result import Result
from optsim.report.run import RunResult
from optsim.scenario.scenario import Scenario

R = TypeVar("R", bound=Result)
Done = tuple[R, Sequence[PluginError]]
"""A result, and the failures of any plug-ins that are missing from it."""
Command = Callable[[Scenario, Path | None, Progress | None], Done[R]]


def run(scenario: Scenario, out: Path | None, progress: Progress | None) -> Done[RunResult]:
    scenario.require("strategies", "list at least one, as in `strategies: [hedger]`")
    _check_folder(out, tables.TABLE_NAMES)
    replay = Replay(scenario.house(scenario.open_market()))
    replay.run(scenario.mandates, progress)
    return RunResult(scenario, replay), list(replay.failures.values())


def compare(scenario: Scenario, out: Path | None, progress: Progress | None) -> Done[CompareResult]:
    _check_folder(out, compare_report.TABLE_NAMES)
    comparison = Comparison(scenario)
    comparison.run(progress)
    return CompareResult(comparison), []


def _check_folder(out: Path | None, table_names: Iterable[str]) -> None:
    if out is not None:
        folder.check(out, [f"{name}.csv" for name in table_names])
