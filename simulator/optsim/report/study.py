"""The result of a study, and its report."""

from collections.abc import Iterator, Mapping
from typing import Any

from optsim.engine.study import Findings
from optsim.report.page import Grid, Section, grid_of
from optsim.report.result import Result
from optsim.scenario.scenario import Scenario


class StudyResult(Result):
    """The figures are under `summary["study"]`, and the tables are the study's own."""

    _command = "study"

    def __init__(self, scenario: Scenario, findings: Findings, model: str | None) -> None:
        super().__init__(
            scenario,
            {"study": dict(findings.figures), "text": findings.text},
            dict(findings.tables),
            model,
        )
        self._findings = findings

    def _subtitle(self) -> str:
        return f"The {self._scenario['study']['use'].rpartition(':')[2]} study"

    def _headline(self) -> list[Grid]:
        rows = list(_flat(self.summary["study"], ""))
        return [Grid(("Figure", "Value"), rows, (False, False), caption=self.summary["text"])]

    def _sections(self) -> list[Section]:
        charts = [self._chart(plot) for plot in self._findings.plots]
        grids = [
            grid_of(name.replace("_", " ").capitalize(), table, f"{name}.csv")
            for name, table in self.tables.items()
        ]
        sections = [Section("Findings", grids=self._headline())]
        sections += [Section("Charts", charts=charts)] * bool(charts)
        sections += [Section("Tables", grids=grids)] * bool(grids)
        return [*sections, self._quality()]


def _flat(figures: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in figures.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, float):
            yield f"{prefix}{key}", f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}"
        else:
            yield f"{prefix}{key}", "n/a" if value is None else str(value)
