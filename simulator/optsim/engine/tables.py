"""A finished replay as tables and as a summary of each strategy."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from optsim.account.ledger import MINOR_UNITS
from optsim.account.position import OWNERS
from optsim.engine.desk import Desk
from optsim.engine.recorder import GREEKS
from optsim.instruments.time import instant_of
from optsim.market.marks import BASES, SPOT
from optsim.risk.attribution import SOURCES

Row = tuple[Any, ...]
Columns = list[Any]

_EQUITY = ("equity", "cash", "margin", "spot", *GREEKS)


def _orders(desk: Desk) -> Iterable[Row]:
    for ticket in desk.broker.tickets:
        o = ticket.order
        limit = np.nan if o.limit is None else o.limit
        outcome = o.status, o.price, o.reason
        yield ticket.placed, ticket.number, o.origin, str(o), limit, o.tag, *outcome


def _trades(desk: Desk) -> Columns:
    if not (trips := desk.account.round_trips):
        return []
    owner, instrument, closed, closed_by, parts, multiplier = map(list, zip(*trips, strict=True))
    opened, quantity, cost, proceeds, fees = map(list, zip(*parts, strict=True))
    profit = [gain - outlay - paid for gain, outlay, paid in zip(proceeds, cost, fees, strict=True)]
    money = np.array([cost, proceeds, fees, profit], dtype=float) / MINOR_UNITS
    prices = (money[:2] / np.multiply(quantity, multiplier)).round(8) + 0.0
    return [closed, opened, owner, instrument, quantity, *prices, *money[2:], closed_by]


def _alerts(desk: Desk) -> Iterable[Row]:
    zone = desk.account.product.calendar.zone
    for event in sorted(desk.supervisor.events + desk.notebook.alerts, key=lambda e: e.time):
        yield instant_of(event.time, zone), event.rule, event.action, event.message


def _attribution(desk: Desk) -> Columns:
    return [desk.ticks["time"], *(desk.ticks[f"by_{source}"] for source in SOURCES)]


def _positions(desk: Desk) -> Columns:
    held, recorder = desk.positions, desk.recorder
    named = {
        "owner": _words(OWNERS, held["owner"]),
        "instrument": _words([*map(str, recorder.instruments)], held["instrument"]),
        "quantity": held["quantity"].astype(np.int64 if recorder.all_whole else float, copy=False),
        "marked_by": _words(BASES, held["marked_by"]),
    }
    return [*(held | named).values()]


def _journal(desk: Desk) -> Columns:
    time, entry, memo, account, units = desk.account.ledger.columns()
    try:
        exact = np.array(units, np.int64)
    except OverflowError:
        exact = np.array(units, object)
    return [
        time,
        np.array(entry, np.int64),
        memo,
        account,
        exact.astype(float) / MINOR_UNITS,
        exact,
    ]


def _words(words: Sequence[str], numbers: Any) -> Any:
    return pd.Index(words).take(numbers)


def _by_row(rows: Callable[[Desk], Iterable[Row]]) -> Callable[[Desk], Columns]:
    return lambda desk: [*map(list, zip(*rows(desk), strict=True))]


_TABLES: dict[str, tuple[str, Callable[[Desk], Columns]]] = {
    "equity": (" ".join(_EQUITY), lambda desk: [desk.ticks[name] for name in ("time", *_EQUITY)]),
    "fills": (
        "order origin owner instrument quantity price mark fee",
        _by_row(lambda desk: desk.broker.fills),
    ),
    "orders": ("order origin legs limit tag status price reason", _by_row(_orders)),
    "trades": (
        "opened owner instrument quantity entry_price exit_price fees pnl closed_by",
        _trades,
    ),
    "positions": ("owner instrument quantity mark marked_by iv value open_profit", _positions),
    "journal": ("entry memo account amount minor_units", _journal),
    "alerts": ("rule action message", _by_row(_alerts)),
    "attribution": (" ".join(SOURCES), _attribution),
    "records": ("series value", _by_row(lambda desk: desk.notebook.records)),
}


def _frame(name: str, titles: list[str], values: Columns) -> pd.DataFrame:
    columns = dict(zip(titles, values, strict=True))
    for title in {"time", "opened"} & set(columns):
        columns[title] = np.asarray(columns[title], np.int64).view("M8[ns]")
    if isinstance(columns.get("instrument"), list):
        columns["instrument"] = [*map(str, columns["instrument"])]
    strategy = _words([name], np.zeros(len(columns["time"]), np.int8))
    return pd.DataFrame({"time": columns["time"], "strategy": strategy} | columns, copy=False)


def tables(desks: Collection[Desk]) -> dict[str, pd.DataFrame]:
    """Every table starts with `time`, on the exchange's wall clock, and `strategy`."""
    frames = {}
    for name, (text, columns_of) in _TABLES.items():
        titles = ["time", *text.split()]
        each = ((desk.name, columns_of(desk)) for desk in desks)
        parts = [_frame(who, titles, found) for who, found in each if found and len(found[0])]
        parts = parts or [_frame("", titles, [np.empty(0, object) for _ in titles])]
        frames[name] = pd.concat(parts, ignore_index=True) if parts[1:] else parts[0]
    for name in dict.fromkeys(name for desk in desks for name in desk.notebook.tables):
        frame = pd.DataFrame(
            [
                row | {"strategy": desk.name}
                for desk in desks
                for row in desk.notebook.tables.get(name, [])
            ]
        )
        frame["time"] = frame["time"].to_numpy(np.int64).astype("M8[ns]")
        frames[name] = frame[list(dict.fromkeys(["time", "strategy", *frame.columns]))]
    return frames


def summarise(desk: Desk) -> dict[str, Any]:
    account, supervisor = desk.account, desk.supervisor
    balance = account.ledger.balance
    ticks = desk.ticks
    equity, cash, margin, delta = (
        ticks[name][-1] for name in ("equity", "cash", "margin", "delta")
    )
    curve = np.append(-balance("capital"), ticks["equity"])
    money = {
        "pnl": equity - curve[0],
        "fees": balance("fees"),
        "interest": -balance("interest"),
        "dividends": -balance("dividends"),
        "max_drawdown": (np.maximum.accumulate(curve) - curve).max(),
        "peak_margin": max(supervisor.peak_margin, ticks["margin"].max()),
        "equity": equity,
        "cash": cash,
        "margin": margin,
        "delta": delta,
    }
    return {key: round(float(value), 8) + 0.0 for key, value in money.items()} | {
        "open_positions": len(account.quantities()),
        "fills": len(desk.broker.fills),
        "rejected": sum(t.order.status == "rejected" for t in desk.broker.tickets),
        "margin_calls": supervisor.margin_calls,
        "alerts": len(supervisor.events) - supervisor.margin_calls + len(desk.notebook.alerts),
        "stale_marks": int((desk.positions["marked_by"] > SPOT).sum()),
    }
