"""The result of a sweep, and its report."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from optsim.experiments.statistics import describe, wilson
from optsim.experiments.sweep.grid import Sweep
from optsim.report.charts import chart, colour, heat_map, label, values
from optsim.report.page import MOST_ROWS, Chart, Grid, Section, grid_of, number
from optsim.report.result import Result

TABLE_NAMES = ("results", "points")

_STATISTICS = ("mean", "median", "std", "var_95", "es_95", "loss_probability")
_MOST_BOXES, _FEW_SEEDS = 40, 200


class SweepResult(Result):
    """`results` has a row for each run, and `points` one for each grid point and strategy."""

    command = "sweep"

    def __init__(self, sweep: Sweep) -> None:
        settings = [{key: _plain(value) for key, value in point.items()} for point in sweep.points]
        rows, runs = [], defaultdict(list)
        for number_, (run, record) in enumerate(sweep.records(), start=1):
            each = record["strategies"]
            wide = {f"{name}.{key}": value for name in each for key, value in each[name].items()}
            rows.append(
                {
                    "run": number_,
                    **settings[run.point],
                    "seed": run.seed,
                    "error": record["error"],
                    **wide,
                }
            )
            for name, figures in each.items():
                runs[run.point, name].append(figures)
        points = [
            {
                **settings[point],
                "strategy": name,
                **_over_seeds(figures, sweep.settings.ruin),
            }
            for (point, name), figures in runs.items()
        ]
        figures = {
            "runs": len(rows),
            "failed": sum(bool(row["error"]) for row in rows),
            "resumed": sweep.resumed,
            "seeds": len(sweep.seeds),
            "grid": list(sweep.settings.grid),
            "points": points,
            "failures": {} if points else {"all runs": rows[0]["error"]},
        }
        tables = {"results": pd.DataFrame(rows), "points": pd.DataFrame(points)}
        super().__init__(sweep.scenario, figures, tables, sweep.model)
        self._journal, self._ruin = sweep.journal, sweep.settings.ruin
        self._profits = [[run["pnl"] for run in figures] for figures in runs.values()]

    def save(self, folder: str | Path) -> Path:
        saved = super().save(folder)
        if self._files is None:
            self._journal.discard()
        return saved

    def _subtitle(self) -> str:
        s = self.summary
        money = f"; money in {s['currency']}" * bool(s["currency"])
        resumed = f", {s['resumed']:,} resumed" * bool(s["resumed"])
        return (
            f"{s['runs']:,} runs on {s['seeds']:,} seed(s), {s['failed']:,} failed{resumed}{money}"
        )

    def _headline(self) -> list[Grid]:
        def chance(point: dict[str, Any], event: str) -> str:
            low, high = point[f"{event}_low"], point[f"{event}_high"]
            return f"{point[f'{event}_probability']:.1%} [{low:.1%} to {high:.1%}]"

        keys, points = self.summary["grid"], self.summary["points"]
        rows = [
            [
                *(str(point[key]) for key in (*keys, "strategy")),
                f"{number(point['mean'])} ±{number(point['mean_error'])}",
                number(point["es_95"]),
                number(-point["worst"]),
                *(chance(point, event) for event in ("margin_call", "ruin")),
            ]
            for point in points[:MOST_ROWS]
        ]
        short = [key.rpartition(".")[2] for key in keys]
        header = [
            *(short if len(set(short)) == len(keys) else keys),
            "Strategy",
            "Mean profit",
            "Shortfall 95%",
            "Worst loss",
            "Margin call",
            "Ruin",
        ]
        caption = "With 95% intervals. The shortfall and the worst loss count a loss as positive."
        if (seeds := self.summary["seeds"]) < _FEW_SEEDS:
            caption += (
                f" On {seeds} seed(s), the shortfall rests on {math.ceil(seeds / 20)} run(s)."
            )
        caption += " points.csv has the rest." * (len(points) > MOST_ROWS)
        return [Grid(header, rows, [False] * (len(keys) + 1) + [True] * 5, caption=caption)]

    def _sections(self) -> list[Section]:
        text = (
            "Every point of the grid is run on the same seeds, and so on the same simulated paths. "
            f"Ruin is equity below {self._ruin:.0%} of the starting equity, at any time."
        )
        sections = [Section("Outcomes", text, grids=self._headline())]
        if self.summary["points"]:
            sections.append(Section("Distribution of profit", charts=[self._boxes()]))
            if self.summary["grid"]:
                more = "Each cell is the mean over the grid's other keys." * (
                    len(self.summary["grid"]) > 2
                )
                sections.append(Section("Over the parameters", more, self._heat_maps()))
        if len(failed := self.results[self.results["error"] != ""]):
            columns = ["run", *self.summary["grid"], "seed", "error"]
            sections.append(
                Section("Failed runs", grids=[grid_of("", failed[columns], "results.csv")])
            )
        return [*sections, self._quality()]

    def _boxes(self) -> Chart:
        points, traces = self.summary["points"], []
        names = list(dict.fromkeys(point["strategy"] for point in points))
        for point, profits in list(zip(points, self._profits, strict=True))[:_MOST_BOXES]:
            words = [point[key] for key in self.summary["grid"]] + [point["strategy"]] * (
                len(names) > 1
            )
            marker = {"color": colour(names.index(point["strategy"])), "size": 3}
            name = label(", ".join(map(str, words)) or names[0])
            traces.append(
                {"type": "box", "y": values(profits[:5000]), "name": name, "marker": marker}
            )
        x = ", ".join(self.summary["grid"] + ["strategy"] * (len(names) > 1)) or "Strategy"
        title = "Quartiles and outliers" + f" of the first {_MOST_BOXES} points" * (
            len(points) > _MOST_BOXES
        )
        return chart(
            title,
            traces,
            x,
            self._money("Profit"),
            wide=True,
            showlegend=False,
            hovermode="closest",
            xaxis={"type": "category"},
        )

    def _heat_maps(self) -> list[Chart]:
        keys: list[str] = [*self.summary["grid"], "strategy"]
        across, down = keys[:2]
        parts = (
            self.points.groupby("strategy", sort=False)
            if down != "strategy"
            else [("", self.points)]
        )
        figures = {
            "mean": self._money("Mean profit"),
            "margin_call_probability": "Chance of a margin call (%)",
        }
        charts = []
        for name, rows in parts:
            rows = rows.astype({across: str, down: str})
            for key, unit in figures.items():
                cells = rows.pivot_table(key, down, across, sort=False) * (
                    1 if key == "mean" else 100
                )
                title = f"{name}: {unit}".removeprefix(": ")
                charts.append(
                    heat_map(title, cells, across, down, "", high_is_good=key == "mean", wide=False)
                )
        return charts


def _plain(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else str(value)


def _over_seeds(runs: list[dict[str, Any]], ruin: float) -> dict[str, Any]:
    profit, n = np.array([run["pnl"] for run in runs]), len(runs)
    figures: dict[str, Any] = {"runs": n} | dict.fromkeys(_STATISTICS, math.nan)
    figures |= {"mean": profit.mean(), "mean_error": math.nan, "worst": profit.min()}
    if n > 1:
        figures |= {
            key: float(value) for key, value in describe(profit).items() if key in _STATISTICS
        }
        figures["mean_error"] = stdtrit(n - 1, 0.975) * figures["std"] / math.sqrt(n)
    events = {
        "margin_call": sum(run["margin_calls"] > 0 for run in runs),
        "ruin": sum(
            run["lowest_equity"] < ruin * round(run["equity"] - run["pnl"], 6) for run in runs
        ),
    }
    for event, count in events.items():
        low, high = wilson(count, n)
        figures |= {f"{event}_probability": count / n, f"{event}_low": low, f"{event}_high": high}
    return figures
