"""The result of a comparison of hedging rules, and its report."""

import math
from typing import Any

import numpy as np
import pandas as pd

from optsim.experiments.compare.ranking import Compared, figures_of, files_of, tables_of
from optsim.report.charts import chart, colour, label, line
from optsim.report.folder import Content
from optsim.report.page import Chart, Grid, Section, number
from optsim.report.result import Result

STORED_PATHS = 20_000
_FEW_PATHS = 100
TABLE_NAMES = ("statistics", "differences", "profits", "first_path", "capital", "windows")

_TITLES = {
    "mean": "Mean",
    "certainty_equivalent": "Certainty equivalent",
    "median": "Median",
    "std": "Deviation",
    "mean_over_std": "Mean over deviation",
    "var_90": "VaR 90%",
    "var_95": "VaR 95%",
    "var_99": "VaR 99%",
    "es_90": "Shortfall 90%",
    "es_95": "Shortfall 95%",
    "es_99": "Shortfall 99%",
    "loss_probability": "Chance of loss",
    "gain_probability_over_var_90": "Chance of gain over VaR 90%",
    "skewness": "Skewness",
    "kurtosis": "Kurtosis (normal: 3)",
    "jarque_bera": "Jarque-Bera",
    "jarque_bera_p": "Jarque-Bera p-value",
    "cost": "Cost",
    "trades": "Trades",
    "alert_probability": "Chance of an alert",
    "exit_probability": "Chance of an early exit",
}
_CAPITAL = {
    "capital_mean": "Capital, mean",
    "capital_median": "Capital, median",
    "capital_95": "Capital 95%",
    "capital_99": "Capital 99%",
    "capital_max": "Capital, most",
    "initial_capital_95": "With initial margin, 95%",
    "margin_call_probability": "Chance of a call",
}
_PURE = {
    "mean_over_std": 3,
    "skewness": 2,
    "kurtosis": 2,
    "jarque_bera": 1,
    "jarque_bera_p": 3,
    "trades": 1,
}


def _verdict(difference: dict[str, Any]) -> str:
    return "untested" if difference["low"] is None else "real" if difference["real"] else "noise"


class CompareResult(Result):
    """The tables are `statistics`, `differences`, `profits` (a row for each path) and `first_path`;
    with margin `capital`, and on real history `windows`."""

    command = "compare"

    def __init__(self, comparison: Compared) -> None:
        figures = figures_of(comparison) | getattr(comparison, "details", {})
        super().__init__(
            comparison.scenario, figures, tables_of(comparison, figures), comparison.model
        )
        self._weights = files_of(comparison)

    def _render(self) -> dict[str, Content]:
        files = super()._render() | self._weights
        self.summary["files"] = sorted(files)
        return files

    def _stored(self) -> dict[str, pd.DataFrame]:
        per_path = self.tables.keys() & {"profits", "capital"}
        return self.tables | {name: self.tables[name].head(STORED_PATHS) for name in per_path}

    @property
    def _rules(self) -> dict[str, Any]:
        return self.summary["rules"]

    def _subtitle(self) -> str:
        s = self.summary
        sample = (
            f"{s['windows']} windows of real history"
            if s["windows"]
            else f"paths of {s['steps']:,} steps"
        )
        premium = f"{self._figure('mean', s['premium'])} {s['currency']}".strip()
        mean = "mean " * bool(s["windows"])
        return f"{s['paths']:,} {sample}; {mean}premium {s['premium_is']}: {premium}"

    def _headline(self) -> list[Grid]:
        return [self._ranking(), *self._differences()]

    def _ranking(self) -> Grid:
        keys = ["mean", "std", "var_95", "es_95", "cost", "trades"]
        keys = ["certainty_equivalent"] * bool(self.summary.get("risk_aversion")) + keys
        keys += ["capital_95", "margin_call_probability"] * ("capital" in self.tables)
        with_errors = {"mean", "std", self.summary["rank_by"]}
        ranked = sorted(self._rules, key=lambda name: self._rules[name]["rank"])
        rows = [
            [
                str(rank),
                name,
                *(self._cell(self._rules[name], key, key in with_errors) for key in keys),
            ]
            for rank, name in enumerate(ranked, start=1)
        ]
        caption = f"Ranked by {_TITLES[self.summary['rank_by']].lower()}, with 95% intervals."
        if lead := self.summary.get("lead"):
            caption += f" The lead of {ranked[0]} over {ranked[1]} is {_verdict(lead)}."
        for name, rule in self._rules.items():
            if tuned := ", ".join(f"{key} {v:g}" for key, v in rule.get("tuned", {}).items()):
                caption += f" On separate paths, {name} was tuned to {tuned}."
            if "weights" in rule:
                caption += f" The weights of {name} are saved as {rule['weights']}."
        if (optimal := self.summary.get("optimal")) and optimal["is_bound"]:
            caption += (
                " No rule that trades only the underlying has a higher certainty equivalent than "
                f"{optimal['rule']}, but by chance."
            )
        if (separate := self.summary["separate_paths"]) < _FEW_PATHS:
            caption += (
                f" With only {separate} separate path(s), intervals are too narrow for the "
                "deviation, and far too narrow for value at risk and shortfall."
            )
        header = ["#", "Rule", *((_TITLES | _CAPITAL)[key] for key in keys)]
        return Grid(header, rows, [True, False] + [True] * len(keys), caption=caption)

    def _differences(self) -> list[Grid]:
        first, *others = self._rules
        keys = ["certainty_equivalent"] * bool(self.summary.get("risk_aversion"))
        keys += ["mean", "std", "es_95"]

        def cell(key: str, found: dict[str, Any]) -> str:
            sign = "+" * (found["difference"] > 0)
            figure = self._with_error(key, found["difference"], (found["low"], found["high"]))
            return f"{sign}{figure} {_verdict(found):>5}"

        rows = [
            [name, *(cell(key, self._rules[name]["versus_first"][key]) for key in keys)]
            for name in others
        ]
        caption = "A difference is real if its paired 95% interval leaves out zero."
        header = [f"Less {first}", *(_TITLES[key] for key in keys)]
        return [Grid(header, rows, [False] + [True] * len(keys), caption=caption)] if rows else []

    def _cell(self, figures: dict[str, Any], key: str, with_error: bool = True) -> str:
        interval = figures.get("intervals", {}).get(key) if with_error else None
        return self._with_error(key, figures[key], interval) if key in figures else ""

    def _with_error(self, key: str, value: float | None, interval: Any) -> str:
        if value is None or not interval or None in interval:
            return self._figure(key, value)
        if "bootstrap" in self.summary["interval_method"]:  # its intervals are lopsided
            low, high = (self._figure(key, end) for end in interval)
            return f"{self._figure(key, value)} [{low} to {high}]"
        return f"{self._figure(key, value)} ±{self._figure(key, (interval[1] - interval[0]) / 2)}"

    def _figure(self, key: str, value: float | None) -> str:
        if value is not None and key.endswith("probability"):
            return f"{value:.1%}"
        if value is not None and key.startswith("gain"):
            return f"{value:.3g}"
        scale = self.summary["premium"] or max(rule["std"] for rule in self._rules.values()) or 1
        return number(value, _PURE.get(key, min(max(3 - math.floor(math.log10(scale)), 0), 8)))

    def _table(self, titles: dict[str, str], rules: dict[str, Any], title: str = "") -> Grid:
        rows = [
            [text, *(self._cell(figures, key) for figures in rules.values())]
            for key, text in titles.items()
            if any(key in figures for figures in rules.values())
        ]
        return Grid(["", *rules], rows, [False] + [True] * len(rules), title)

    def _sections(self) -> list[Section]:
        text = (
            "Profit is at the horizon, after costs and with the interest on the position. Value at "
            "risk (VaR) and shortfall count a loss as positive. Intervals come from "
            f"{self.summary['interval_method']}."
        )
        statistics = [self._table(_TITLES, self._rules, "At the horizon")]
        for part, title in (
            ("running", "Running profit at each step"),
            ("change", "Profit of each step"),
        ):
            if daily := {name: r["daily"][part] for name, r in self._rules.items() if "daily" in r}:
                statistics.append(self._table(_TITLES, daily, title))
        sections = [
            Section("Ranking", text, grids=self._headline()),
            Section("Cost and risk", charts=[self._frontier(), *self._profits()]),
            Section("One path", "The first of the paths.", self._one_path()),
            Section("Statistics", grids=statistics),
        ]
        if "capital" in self.tables:
            text = (
                "Capital is the least starting cash that avoids a margin call. A call is "
                f"counted against {self._scenario['account']['cash']:,.0f}, and closes nothing."
            )
            charts = [self._spread_of("capital", "Peak capital needed", "Capital")]
            sections.insert(
                2, Section("Capital", text, charts, [self._table(_CAPITAL, self._rules)])
            )
        return [*sections, self._quality()]

    def _frontier(self) -> Chart:
        efficient = sorted((r["cost"], r["std"]) for r in self._rules.values() if r["efficient"])
        costs, risks = np.array(efficient).T
        traces = [line(costs, risks, "efficient", 6, dash="dot", width=1) | {"showlegend": False}]
        for position, (name, rule) in enumerate(self._rules.items()):
            low, high = (rule["std"] if end is None else end for end in rule["intervals"]["std"])
            marker = {
                "color": colour(position),
                "size": 11,
                "symbol": "circle" if rule["efficient"] else "x-thin-open",
            }
            traces.append(
                {
                    "x": [rule["cost"]],
                    "y": [rule["std"]],
                    "name": label(name),
                    "mode": "markers",
                    "marker": marker | {"line": {"width": 2 * (not rule["efficient"])}},
                    "error_y": {
                        "array": [high - rule["std"]],
                        "arrayminus": [rule["std"] - low],
                        "color": colour(position),
                        "thickness": 1,
                    },
                }
            )
        x, y = self._money("Mean cost"), self._money("Deviation of profit")
        title = "Cost against risk: dots are efficient, and a cross is beaten on both"
        return chart(
            title, traces, x, y, wide=True, hovermode="closest", yaxis={"rangemode": "tozero"}
        )

    def _profits(self) -> list[Chart]:
        charts = [self._spread_of("profits", "Distribution of profit", "Profit")]
        if "windows" in self.tables:
            ends, profits = self.windows["end"], self.profits
            traces = [line(ends, profits[name], name, n) for n, name in enumerate(self._rules)]
            charts.append(
                chart(
                    "Profit of each window", traces, "End (date)", self._money("Profit"), wide=True
                )
            )
        return charts

    def _spread_of(self, table: str, title: str, unit: str) -> Chart:
        """Histograms, each on its own bins so that a narrow one is not lost beside a wide one."""
        traces = []
        for position, name in enumerate(self._rules):
            values = self.tables[table][name].to_numpy()[:200_000]
            low, high = np.quantile(values, [0.002, 0.998])
            span = (low, high) if len(values) > 1000 and high - low > 1e-6 else None
            bins = min(max(round(math.sqrt(len(values))), 5), 70)
            counts, edges = np.histogram(np.round(values, 6), bins, span)
            density = np.concatenate([[0], counts / len(values) / np.diff(edges), [0]])
            traces.append(line(np.append(edges[0], edges), density, name, position, shape="hv"))
        peaks = sorted(max(trace["y"]) for trace in traces)
        top = {"range": [0, min(peaks[-1], 3 * peaks[len(peaks) // 2]) * 1.05]}
        y = f"Density (per {self.summary['currency'] or 'currency unit'})"
        return chart(title, traces, self._money(unit), y, wide=True, hovermode="closest", yaxis=top)

    def _one_path(self) -> list[Chart]:
        each = [self.first_path[self.first_path["rule"] == name] for name in self._rules]
        days, x = each[0]["years"] * 365, "Time (days)"
        hedges = [
            line(days, rows["held"], name, n, shape="hv")
            for n, (name, rows) in enumerate(zip(self._rules, each, strict=True))
        ]
        ideal = line(days, -each[0]["delta"], "minus the book's delta", 6, dash="dot")
        return [
            chart("The hedge", [*hedges, ideal], x, "Held (units of the underlying)", wide=True),
            chart(
                "The underlying",
                [line(days, each[0]["spot"], "spot", 6)],
                x,
                "Price (points)",
                wide=True,
            ),
        ]
