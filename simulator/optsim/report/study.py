"""The result of a study, and its report."""

from collections.abc import Iterator, Mapping
from typing import Any

from optsim.engine.study import Findings
from optsim.report.page import Grid, Section, grid_of
from optsim.report.result import Result
from optsim.scenario.scenario import Scenario


class StudyResult(Result):
    """The figures are under `summary["study"]`, and the tables are the study's own."""

    command = "study"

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
        figures = self.summary["study"]
        tables = {key: value for key, value in figures.items() if _is_table(value)}
        rows = list(_flat({key: figures[key] for key in figures if key not in tables}, ""))
        grids = [Grid(("Figure", "Value"), rows, (False, False))] * bool(rows or not tables)
        for key, table in tables.items():
            cells = {name: dict(_flat(row, "")) for name, row in table.items()}
            titles = next(iter(cells.values()))
            body = [[name, *(row[title] for title in titles)] for name, row in cells.items()]
            grids.append(Grid([key, *titles], body, [False] + [True] * len(titles)))
        grids[-1].caption = self.summary["text"]
        return grids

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


def _is_table(value: object) -> bool:
    """Whether this maps several names to mappings that all have the same figures."""
    rows = list(value.values()) if isinstance(value, Mapping) else []
    if len(rows) < 2 or not all(isinstance(row, Mapping) for row in rows):
        return False
    return len({frozenset(dict(_flat(row, ""))) for row in rows}) == 1


def _flat(figures: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in figures.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, float):
            yield f"{prefix}{key}", f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}"
        else:
            yield f"{prefix}{key}", "n/a" if value is None else str(value)
