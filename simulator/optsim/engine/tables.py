"""A finished replay as tables and as a summary of each strategy."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from optsim.account.ledger import major
from optsim.engine.desk import Desk
from optsim.engine.recorder import Row
from optsim.instruments.time import instant_of
from optsim.risk.attribution import Shares


def _orders(desk: Desk) -> Iterable[Row]:
    for ticket in desk.broker.tickets:
        o = ticket.order
        limit = np.nan if o.limit is None else o.limit
        outcome = o.status, o.price, o.reason
        yield ticket.placed, ticket.number, o.origin, str(o), limit, o.tag, *outcome


def _trades(desk: Desk) -> Iterable[Row]:
    for owner, instrument, closed, closed_by, part, multiplier in desk.account.round_trips:
        units = part.quantity * multiplier
        prices = (round(major(amount) / units, 8) + 0.0 for amount in (part.cost, part.proceeds))
        money = major(part.fees), major(part.proceeds - part.cost - part.fees)
        yield closed, part.opened, owner, instrument, part.quantity, *prices, *money, closed_by


def _journal(desk: Desk) -> Iterable[Row]:
    for number, (instant, memo, postings) in enumerate(desk.account.ledger.entries, start=1):
        for account, units in postings.items():
            yield instant, number, memo, account, major(units), units


def _alerts(desk: Desk) -> Iterable[Row]:
    zone = desk.account.product.calendar.zone
    for event in sorted(desk.supervisor.events + desk.context._alerts, key=lambda e: e.time):
        yield instant_of(event.time, zone), event.rule, event.action, event.message


_TABLES: dict[str, tuple[str, Callable[[Desk], Iterable[Row]]]] = {
    "equity": ("equity cash margin spot delta gamma vega theta", lambda d: d.recorder.equity),
    "fills": ("order origin owner instrument quantity price mark fee", lambda d: d.broker.fills),
    "orders": ("order origin legs limit tag status price reason", _orders),
    "trades": (
        "opened owner instrument quantity entry_price exit_price fees pnl closed_by",
        _trades,
    ),
    "positions": (
        "owner instrument quantity mark marked_by iv value open_profit",
        lambda d: d.recorder.positions,
    ),
    "journal": ("entry memo account amount minor_units", _journal),
    "alerts": ("rule action message", _alerts),
    "attribution": (" ".join(Shares._fields), lambda d: d.recorder.shares),
    "records": ("series value", lambda d: d.context._records),
}


def tables(desks: Collection[Desk]) -> dict[str, pd.DataFrame]:
    """Every table starts with `time`, on the exchange's wall clock, and `strategy`."""
    frames = {}
    for name, (columns, rows) in _TABLES.items():
        frame = pd.DataFrame(
            [(row[0], desk.name, *row[1:]) for desk in desks for row in rows(desk)],
            columns=["time", "strategy", *columns.split()],
        )
        for column in {"time", "opened"} & set(frame):
            frame[column] = frame[column].to_numpy(np.int64).astype("M8[ns]")
        if "instrument" in frame:
            frame["instrument"] = frame["instrument"].astype(str)
        frames[name] = frame
    for name in dict.fromkeys(name for desk in desks for name in desk.context._rows):
        frame = pd.DataFrame(
            [
                row | {"strategy": desk.name}
                for desk in desks
                for row in desk.context._rows.get(name, [])
            ]
        )
        frame["time"] = frame["time"].to_numpy(np.int64).astype("M8[ns]")
        frames[name] = frame[list(dict.fromkeys(["time", "strategy", *frame.columns]))]
    return frames


def summarise(desk: Desk) -> dict[str, Any]:
    account, supervisor = desk.account, desk.supervisor
    balance = account.ledger.balance
    _, equity, cash, margin, _, delta, *_ = desk.recorder.equity[-1]
    curve = np.array([-balance("capital"), *(row[1] for row in desk.recorder.equity)])
    money = {
        "pnl": equity - curve[0],
        "fees": balance("fees"),
        "interest": -balance("interest"),
        "dividends": -balance("dividends"),
        "max_drawdown": (np.maximum.accumulate(curve) - curve).max(),
        "peak_margin": max(supervisor.peak_margin, *(row[3] for row in desk.recorder.equity)),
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
        "alerts": len(supervisor.events) - supervisor.margin_calls + len(desk.context._alerts),
        "stale_marks": sum(row[5] not in ("mid", "spot") for row in desk.recorder.positions),
    }
