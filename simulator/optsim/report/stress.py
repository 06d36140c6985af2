"""The result of a stress test, and its report."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from optsim.engine.summary import flat, summarise
from optsim.engine.tables import tables
from optsim.experiments.stress.stress_test import BASE, Stress, describe, tightest
from optsim.instruments.time import date_of
from optsim.report import underlyings
from optsim.report.charts import chart, heat_map, line
from optsim.report.page import Grid, Section, grid_of, number
from optsim.report.result import Result

TABLE_NAMES = ("shocks", "equity", "fills", "alerts", "heat_map", "gaps")


class StressResult(Result):
    """The tables are `shocks`, `heat_map`, `gaps`, `equity`, `fills` and `alerts`."""

    command = "stress"

    def __init__(self, stress: Stress) -> None:
        runs = {
            shock: {name: summarise(desk) for name, desk in replay.desks.items()}
            for shock, replay in stress.replays.items()
        }
        each = {s: tables(run.desks.values(), stress.betas) for s, run in stress.replays.items()}
        house = stress.replays[BASE].house
        frames = {
            name: pd.concat({s: t[name] for s, t in each.items()}, names=["shock"])
            .reset_index(level=0)
            .reset_index(drop=True)
            for name in ("equity", "fills", "alerts")
        }
        rows = [
            {"shock": s, "strategy": name, **flat(run)}
            for s in runs
            for name, run in runs[s].items()
        ]
        frames |= {
            "shocks": pd.DataFrame(rows),
            "heat_map": stress.heat_maps(),
            "gaps": stress.gaps(),
        }
        figures = {
            "start": date_of(house.first_day),
            "end": date_of(house.last_day),
            "shocks": runs,
            "applied": {
                s.label: {"at": date_of(stress.starts[s.label]), **describe(s)}
                for s in stress.shocks
            },
            "reverse": tightest(frames["gaps"]),
            "reverse_loss": stress.settings.reverse.loss,
            "failures": {name: str(error) for name, error in stress.failures.items()},
        } | underlyings.described(house, stress.betas)
        model = stress.scenario.markets.quoted_by(stress.feeds)
        super().__init__(stress.scenario, figures, frames, model)

    def _subtitle(self) -> str:
        s = self.summary
        money = f"; money in {s['currency']}" * bool(s["currency"])
        shocks = f"under {len(s['applied'])} shock(s)"
        return f"{underlyings.title(s)}, {s['start']} to {s['end']}, {shocks}{money}"

    def _headline(self) -> list[Grid]:
        return [self._outcomes(), *self._reverse()]

    def _outcomes(self) -> Grid:
        shocks, rows = self.summary["shocks"], []
        for name, base in shocks[BASE].items():
            runs = {shock: runs[name] for shock, runs in shocks.items() if name in runs}
            for shock, run in sorted(
                runs.items(), key=lambda item: (item[0] != BASE, item[1]["pnl"])
            ):
                money = (
                    run["pnl"],
                    run["pnl"] - base["pnl"],
                    run["max_drawdown"],
                    run["peak_margin"],
                )
                counts = (str(run[key]) for key in ("margin_calls", "rejected", "alerts"))
                rows.append([name, shock, *map(number, money), *counts])
        header = (
            "Strategy",
            "Shock",
            "Profit",
            "Less base",
            "Max drawdown",
            "Peak margin",
            "Margin calls",
            "Rejected",
            "Alerts",
        )
        return Grid(header, rows, [False, False] + [True] * 7)

    @property
    def _events(self) -> dict[str, str]:
        loss = f"a loss of {number(self.summary['reverse_loss'])}"
        return {"margin_call": "a margin call", "loss": loss, "ruin": "negative equity"}

    def _reverse(self) -> list[Grid]:
        def cell(found: dict[str, Any]) -> str:
            return "none" if found["gap"] is None else f"{found['gap']:+.1%} on {found['date']}"

        rows = [
            [name, self._events[event], cell(sides["down"]), cell(sides["up"])]
            for name, events in self.summary["reverse"].items()
            for event, sides in events.items()
        ]
        caption = "An instant gap on the book of the unshocked run, searched from -99% to +300%."
        caption += self._whose_move
        header = ("Strategy", "Smallest gap that brings", "Down", "Up")
        return [Grid(header, rows, [False] * 4, caption=caption)] if rows else []

    @property
    def _whose_move(self) -> str:
        if "markets" not in self.summary:
            return ""
        first, *others = self.summary["markets"].items()
        betas = ", ".join(f"{name} {market['beta']:.2f}" for name, market in others)
        return f" A move is that of {first[0]}, and the others follow by their betas: {betas}."

    def _each(self, table: str) -> Iterator[tuple[str, pd.DataFrame]]:
        frame = self.tables[table]
        for name in self.summary["shocks"][BASE]:
            yield name, frame[frame["strategy"] == name]

    def _sections(self) -> list[Section]:
        applied = [
            f"{shock}, from {keys['at']}: "
            + (
                ", ".join(f"{key} {value}" for key, value in keys.items() if key != "at")
                or "no change"
            )
            for shock, keys in self.summary["applied"].items()
        ]
        text = "Each shock is a full replay: the strategy, hedge, alerts and margin calls react."
        alerts = [grid_of("", self.alerts, "alerts.csv")] if len(self.alerts) else []
        return [
            Section("Outcomes", text + self._whose_move, grids=[self._outcomes()], bullets=applied),
            self._equity(),
            self._heat_maps(),
            self._gaps(),
            Section(
                "Alerts",
                f"Alerts and margin calls in all runs: {len(self.alerts):,}.",
                grids=alerts,
            ),
            self._quality(),
        ]

    def _equity(self) -> Section:
        charts = []
        for name, rows in self._each("equity"):
            traces = [
                line(run["time"], run["equity"], shock, position)
                for position, shock in enumerate(self.summary["shocks"])
                if len(run := rows[rows["shock"] == shock])
            ]
            charts.append(chart(name, traces[::-1], "Date", self._money("Equity"), wide=True))
        return Section("Equity", charts=charts)

    def _heat_maps(self) -> Section:
        charts = []
        for name, rows in self._each("heat_map"):
            cells = rows.pivot_table("profit", "vol", "spot", dropna=False)
            cells = cells.rename(index=lambda v: f"{v * 100:+g}", columns=lambda m: f"{m * 100:+g}")
            title = f"{name} on {rows['date'].iloc[0]}"
            charts.append(
                heat_map(
                    title,
                    cells,
                    "Gap in the spot (%)",
                    "Volatility added (points)",
                    self._money("Profit"),
                )
            )
        text = (
            "The book's instant profit, with its hedge held still. Unless stress.heat_map.date "
            "says otherwise, the day is the one on which a gap of 10% would lose the most. That is "
            "often just before an expiry, when volatility matters little."
        )
        return Section("Heat map", text + self._whose_move, charts)

    def _gaps(self) -> Section:
        charts = []
        for name, rows in self._each("gaps"):
            traces = [
                line(
                    pd.to_datetime(days["date"]),
                    100 * days[side],
                    f"{self._events[event]}, {side}",
                    position,
                )
                for position, event in enumerate(self._events)
                for side in ("down", "up")
                if (days := rows[rows["event"] == event])[side].notna().any()
            ]
            if traces:
                charts.append(chart(name, traces, "Date", "Smallest gap (%)"))
        return Section(
            "Reverse stress test",
            "The nearer a line is to zero, the less it takes.",
            charts,
            self._reverse(),
        )
