"""Twenty underlyings in one account, against twenty runs of one."""

import numpy as np
import pandas as pd
from ticks import BAND, Straddle, minute_chains
from timing import in_turns

import optsim

NAMES = [f"S{letter}" for letter in "ABCDEFGHIJKLMNOPQRST"]
INDEX = {"use": "us_equity", "style": "european"}


def measure(scratch, peers):
    daily = {"use": Straddle, "days": 30, "hedge": "delta"}
    yield _row("a modelled year", _modelled(INDEX, 252), daily)
    yield _row("American, for two months", _modelled("us_equity", 42), daily)
    day, markets = minute_chains(1).drop(columns="root"), {}
    for second, name in enumerate(NAMES):
        path = scratch / f"{name}.parquet"
        day.assign(time=day["time"] + pd.Timedelta(seconds=second)).to_parquet(path, index=False)
        markets[name] = {"product": INDEX, "use": "files", "quotes": path, "rate": 0.05}
    yield _row("minute chains that never tick together", markets, {"use": Straddle, "hedge": BAND})


def _modelled(product, sessions):
    """On given closes, so that a market has the same path alone as among the others."""
    rng, days = (
        np.random.default_rng(3),
        pd.bdate_range("2024-01-02", periods=sessions, name="date"),
    )
    market = {"product": product, "use": "history", "implied_vol": 0.2, "spread": 0.01}
    paths = 100 * np.exp(rng.normal(0, 0.0126, (len(NAMES), sessions)).cumsum(axis=1))
    return {
        name: market | {"rate": 0.04, "spot": pd.Series(path, days, name="close")}
        for name, path in zip(NAMES, paths, strict=True)
    }


def _row(title, markets, strategy):
    def run(names):
        entry = strategy | {"underlyings": names}
        chosen = {name: markets[name] for name in names}
        return optsim.run({"markets": chosen, "account": {"cash": 1e8}, "strategies": [entry]})

    (ours, result), (apart, _) = in_turns(
        lambda: run(NAMES), lambda: [run([name]) for name in NAMES], rounds=5
    )
    assert set(result.fills["underlying"]) == set(NAMES)
    figures = f"{ours:.2f} s", f"twenty runs of one, {apart:.2f} s", f"{ours / apart:.2f}"
    return f"Twenty underlyings, {title}", *figures, "at most 1"
