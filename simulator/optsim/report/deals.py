"""The part of a run's report that shows its deals."""

import pandas as pd

from optsim.report.charts import bars, chart
from optsim.report.page import Grid, Section, counted, grid_of, number, percent, words

_LISTED = "strategy underlying deal time closed reason days_held premium profit best worst legs"
_TITLES = {"time": "Opened", "best": "At best", "worst": "At worst"}
_BY_REASON = ("Deals", "Win rate", "Profit", "Mean", "Worst", "Mean days held")


def section(deals: pd.DataFrame, file: str, strategies: list[str], axis: str) -> Section:
    """`axis` is the title of a chart's axis of profit."""
    if deals.empty:
        return Section("Deals", "No order of a strategy opened a position.")
    is_open = deals["closed"].isna()
    deals = deals.assign(reason=deals["reason"].mask(is_open, "still open").map(words))
    reasons = deals["reason"].value_counts().index.tolist()
    traces, rows = [], []
    for place, name in enumerate(strategies):
        groups = dict(list(deals[deals["strategy"] == name].groupby("reason")))
        ended = {reason: groups[reason] for reason in reasons if reason in groups}
        rows += [[name, reason, *_figures(group)] for reason, group in ended.items()]
        traces.append(bars([*ended], [g["profit"].sum() for g in ended.values()], name, place))
    text = (
        f"{counted(int((~is_open).sum()), 'deal')} closed, and {is_open.sum():,} still open at the "
        "last marks. A deal is the legs that one order opened. Its profit is after fees, and "
        "leaves out any hedge, and what became of shares that it delivered."
    )
    listed = deals.filter(_LISTED.split())
    if len(strategies) == 1:
        listed = listed.drop(columns="strategy")
    layout = {"xaxis": {"type": "category"}, "showlegend": len(strategies) > 1}
    return Section(
        "Deals",
        text,
        [chart("Profit by reason of exit", traces, "Exit (reason)", axis, wide=True, **layout)],
        [
            Grid(["Strategy", "Exit", *_BY_REASON], rows, [False] * 2 + [True] * len(_BY_REASON)),
            grid_of("Each deal", listed, file, _TITLES),
        ],
    )


def _figures(deals: pd.DataFrame) -> list[str]:
    profit = deals["profit"]
    return [
        number(len(deals), 0),
        percent((profit > 0).mean()) * bool(deals["closed"].notna().any()),
        *map(number, (profit.sum(), profit.mean(), profit.min())),
        number(deals["days_held"].mean(), 1),
    ]
