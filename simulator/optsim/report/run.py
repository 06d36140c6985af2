"""The result of a replay, and its report."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd

from optsim.engine.betas import betas
from optsim.engine.replay import Replay
from optsim.engine.summary import summarise
from optsim.engine.tables import name_of_underlyings, tables
from optsim.foundation.plot import Plot
from optsim.instruments.time import date_of
from optsim.report import underlyings
from optsim.report.charts import Trace, bars, chart, line
from optsim.report.page import Chart, Grid, Section, grid_of, number
from optsim.report.result import Result
from optsim.risk.attribution import SOURCES
from optsim.scenario.scenario import Scenario

_MOST_PLOTS = 24
_PROFIT = "Profit is after costs, and includes interest and dividends."
_SHORT = {
    "pnl": "Profit",
    "interest": "Interest",
    "max_drawdown": "Max drawdown",
    "peak_margin": "Peak margin",
    "fills": "Fills",
    "rejected": "Rejected",
    "margin_calls": "Margin calls",
    "alerts": "Alerts",
}
_LONG = _SHORT | {"fees": "Fees", "equity": "Final equity"}
_GREEKS = {
    "delta": "Delta (units of the underlying)",
    "gamma": "Gamma (delta per point)",
    "vega": "Vega ({} per vol point)",
    "theta": "Theta ({} per day)",
}


class RunResult(Result):
    """The tables are `equity`, `fills`, `orders`, `trades`, `positions`, `journal`, `alerts`,
    `attribution` and `records`; with several markets, also `underlyings`."""

    command = "run"

    def __init__(self, scenario: Scenario, replay: Replay) -> None:
        house, weights = replay.house, betas(replay.house.venues)
        figures = {
            "start": str(date_of(house.first_day)),
            "end": str(date_of(house.last_day)),
            "ticks": replay.ticks,
            "strategies": {name: summarise(desk) for name, desk in replay.desks.items()},
            "failures": {name: str(error) for name, error in replay.failures.items()},
        } | underlyings.described(house, weights)
        model = scenario.markets.quoted_by([venue.feed for venue in house.venues])
        super().__init__(scenario, figures, tables(replay.desks.values(), weights), model)
        seats = [seat for desk in replay.desks.values() for seat in desk.seats]
        self._units = {k: v for seat in seats for k, v in seat.notebook.units.items()}
        self._noted = [*{name: None for seat in seats for name in seat.notebook.tables}]
        self._plots: dict[str, list[Plot]] = {name: [] for name in replay.desks}
        for seat in seats:
            prefix = f"{seat.name}: " * self._has_several
            plots = seat.notebook.plots.values()
            self._plots[seat.label] += [replace(p, title=prefix + p.title) for p in plots]

    @property
    def _has_several(self) -> bool:
        return "markets" in self.summary

    def _headline(self) -> list[Grid]:
        grids = [replace(self._figures(_SHORT), caption=_PROFIT)]
        if self._has_several or "positions" in self._scenario["account"]:
            grids.append(self._at_the_end())
        return grids

    def _at_the_end(self) -> Grid:
        return underlyings.last_figures(self.summary, self.equity)

    def _subtitle(self) -> str:
        summary = self.summary
        money = f"; money in {summary['currency']}" * bool(summary["currency"])
        return (
            f"{underlyings.title(summary)}, {summary['start']} to {summary['end']}, "
            f"{summary['ticks']:,} snapshot{'s' * (summary['ticks'] != 1)} "
            f"of {summary['quotes']} quotes{money}"
        )

    def _sections(self) -> list[Section]:
        sections = [
            Section(
                "Summary",
                _PROFIT,
                grids=[self._figures(_LONG), *self._headline()[1:]],
            ),
            self._equity(),
            self._by_underlying(),
            self._margin(),
            self._greeks(),
            self._attribution(),
            *self._own_sections(),
            self._records(),
            self._trades(),
            self._alerts(),
        ]
        shown = filter(None, sections) if self.summary["strategies"] else []
        return [*shown, self._quality()]

    def _figures(self, titles: dict[str, str]) -> Grid:
        rows = [
            [name, *(number(figures[key], 2 * isinstance(figures[key], float)) for key in titles)]
            for name, figures in self.summary["strategies"].items()
        ]
        return Grid(["Strategy", *titles.values()], rows, [False] + [True] * len(titles))

    def _each(self, table: str) -> Iterator[tuple[int, str, pd.DataFrame]]:
        frame = self.tables[table]
        for position, name in enumerate(self.summary["strategies"]):
            yield position, name, frame[frame["strategy"] == name]

    def _over_time(self, title: str, traces: list[Trace], unit: str, wide: bool = False) -> Chart:
        return chart(title, traces, f"Date ({self.summary['timezone']})", unit, wide=wide)

    def _lines(self, of: Callable[[pd.DataFrame], pd.Series]) -> list[Trace]:
        return [line(rows["time"], of(rows), name, n) for n, name, rows in self._each("equity")]

    def _equity(self) -> Section:
        drawdown, spot = [], []
        for position, name, rows in self._each("equity"):
            figures = self.summary["strategies"][name]
            peak = rows["equity"].cummax().clip(lower=figures["equity"] - figures["pnl"])
            drawdown.append(line(rows["time"], rows["equity"] - peak, name, position))
            spot.append(line(rows["time"], rows["spot"], "underlying", 6))
        prices = self._over_time("Underlying", spot[:1], "Price (points)")
        if self._has_several and spot:
            traces = underlyings.rebased(next(self._each(self._underlyings))[2])
            prices = self._over_time("Underlyings", traces, "Price (first = 100)")
        charts = [
            self._over_time(
                "Equity", self._lines(lambda r: r["equity"]), self._money("Equity"), True
            ),
            self._over_time("Drawdown", drawdown, self._money("Below the peak")),
            prices,
        ]
        return Section("Equity and drawdown", charts=charts)

    @property
    def _underlyings(self) -> str:
        return name_of_underlyings(self._noted)

    def _by_underlying(self) -> Section | None:
        if not self._has_several:
            return None
        charts, first = [], next(iter(self.summary["markets"]))
        totals = self._each("equity")
        for (_, name, rows), (_, _, whole) in zip(
            self._each(self._underlyings), totals, strict=True
        ):
            total = line(whole["time"], whole["weighted_delta"], "total", 6, width=2.5)
            deltas = [*underlyings.lines(rows, "weighted_delta"), total]
            charts += [
                self._over_time(
                    f"{name}: profit", underlyings.lines(rows, "pnl"), self._money("Profit")
                ),
                self._over_time(f"{name}: weighted delta", deltas, self._money(f"Of {first}")),
            ]
        text = (
            "Profit is after costs, and leaves out the interest on the cash. Deltas of different "
            f"underlyings do not add, so each is shown as the holding of {first} that would move "
            "as much: delta times the spot times beta."
        )
        return Section("By underlying", text, charts)

    def _margin(self) -> Section:
        if self._scenario["account"]["margin"] == "none":
            return Section("Margin", "The account has no margin model, so nothing was checked.")
        charts = []
        for position, name, rows in self._each("equity"):
            equity = line(rows["time"], rows["equity"], "equity", position)
            margin = line(rows["time"], rows["margin"], "margin required", 6, width=1)
            traces = [equity, margin | {"fill": "tozeroy", "fillcolor": "rgba(85,85,85,0.15)"}]
            charts.append(self._over_time(name, traces, self._money("Amount")))
        text = "A margin call comes when equity falls below the maintenance requirement."
        return Section("Margin against equity", text, charts)

    def _greeks(self) -> Section:
        currency = self.summary["currency"] or "currency"
        charts = [
            self._over_time(
                greek.capitalize(),
                [
                    line(rows["time"], rows[greek], name, n)
                    for n, name, rows in self._each("equity")
                ],
                unit.format(currency),
            )
            for greek, unit in _GREEKS.items()
            if greek in self.equity
        ]
        return Section(
            "Greeks",
            "Of the whole account, after hedging. Click a name in a legend to hide its line.",
            charts,
        )

    def _attribution(self) -> Section:
        sources = list(SOURCES)
        each = list(self._each("attribution"))
        totals = [bars(sources, rows[sources].sum(), name, n) for n, name, rows in each]
        charts = [chart("Whole run", totals, "Source", self._money("Profit"), wide=True)]
        for _, name, parts in each:
            rows = parts.groupby("time", as_index=False)[sources].sum()
            traces = [line(rows["time"], rows[s].cumsum(), s, n) for n, s in enumerate(sources)]
            charts.append(self._over_time(f"{name}, cumulative", traces, self._money("Profit")))
        text = (
            "Each step's profit, split by the greeks at the step before. Costs are fees and "
            "spreads, and interest includes dividends. The residual is what the greeks miss, which "
            "grows in large moves."
        )
        return Section("Attribution", text, charts)

    def _own_sections(self) -> Iterator[Section]:
        """What each strategy has plotted and noted. A long run shows its last plots."""
        for name, plots in self._plots.items():
            section = Section(f"From {name}", charts=[*map(self._chart, plots[-_MOST_PLOTS:])])
            if len(plots) > _MOST_PLOTS:
                section.text = f"The last {_MOST_PLOTS} of its {len(plots):,} charts."
            for table in self._noted:
                rows = self.tables[table]
                rows = (
                    rows[rows["strategy"] == name]
                    .drop(columns="strategy")
                    .dropna(axis=1, how="all")
                )
                if len(rows):
                    section.grids.append(
                        grid_of(table.replace("_", " ").capitalize(), rows, f"{table}.csv")
                    )
            if section.charts or section.grids:
                yield section

    def _records(self) -> Section | None:
        charts, keys = [], ["strategy", *["underlying"] * self._has_several]
        names = [*self.summary["strategies"]]
        for series, unit in self._units.items():
            groups = self.records[self.records["series"] == series].groupby(keys, sort=False)
            traces = [
                line(
                    points["time"],
                    points["value"],
                    ", ".join(map(str, whose)),
                    n if self._has_several else names.index(whose[0]),
                )
                for n, (whose, points) in enumerate(groups)
            ]
            charts.append(
                self._over_time(
                    series, traces, self._axis(f"{series} ({unit})" if unit else series)
                )
            )
        return Section("Recorded by the strategies", charts=charts) if charts else None

    def _trades(self) -> Section:
        own = self.trades[self.trades["owner"] == "strategy"].sort_values("time", kind="stable")
        own = own.drop(columns="owner").rename(columns={"time": "closed", "pnl": "profit"})
        keys = ["strategy", *["underlying"] * self._has_several]
        ticks = self.tables[self._underlyings] if self._has_several else self.equity
        last = self.positions.merge(ticks.drop_duplicates(keys, keep="last")[["time", *keys]])
        section = Section(
            "Trades",
            f"{len(own):,} round trips of the strategies' own, net of fees; trades.csv also has "
            f"those of the hedges. {len(last):,} positions were open at the end.",
        )
        if len(own):
            columns = [*keys, "instrument", "quantity", "opened", "closed"]
            columns += [name for name in own.columns if name not in columns]
            section.grids.append(grid_of("Round trips", own[columns], "trades.csv"))
        if len(last):
            last = last.drop(columns=["time", "iv"])
            section.grids.append(grid_of("Open at the end", last, "positions.csv"))
        return section

    def _alerts(self) -> Section:
        unfilled = self.orders[self.orders["status"].isin(["rejected", "expired"])]
        unfilled = unfilled.filter(["time", "strategy", "underlying", "legs", "status", "reason"])
        tables = [("Fired", self.alerts, "alerts.csv"), ("Not filled", unfilled, "orders.csv")]
        return Section(
            "Alerts",
            f"Alerts and margin calls: {len(self.alerts):,}. "
            f"Orders rejected or lapsed: {len(unfilled):,}.",
            grids=[grid_of(title, table, file) for title, table, file in tables if len(table)],
        )
