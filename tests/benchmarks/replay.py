"""Quotes a second through a hedged straddle, against NautilusTrader.

Our time runs from the scenario to the result, reading and checking the Parquet file included. The
peer's is `engine.run()` alone, on ticks that are already in memory.
"""

import pandas as pd
from chains import snapshots
from timing import fastest, peer

import optsim

DAYS, PEER_DAYS, TICKS = 250, 10, 5000


def measure(scratch, peers):
    chains = list(snapshots(DAYS))
    yield _row("Full chains", chains, chains[:PEER_DAYS], scratch, peers, "at least 30")

    first = chains[0]
    month = first[first["expiry"] == first["expiry"].unique()[4]]
    near = month.loc[(month["strike"] - month["underlying"]).abs().nsmallest(20).index]
    ticks = pd.concat([near] * (TICKS // len(near)), ignore_index=True)
    ticks["time"] -= pd.to_timedelta(TICKS - ticks.index, unit="s")
    yield _row("One quote per timestamp", [ticks], [ticks], scratch, peers, "none", quote_life=60)


def _row(title, ours, theirs, scratch, peers, target, **market):
    quotes = pd.concat(ours)
    quotes.to_parquet(scratch / "ours.parquet", index=False)
    pd.concat(theirs).to_parquet(scratch / "theirs.parquet", index=False)
    scenario = {
        "product": "spx",
        "market": {"use": "files", "quotes": scratch / "ours.parquet", "rate": 0.02, **market},
        "strategies": [{"use": "hedger", "structure": "straddle", "hedge": "delta"}],
    }
    seconds, result = fastest(lambda: optsim.run(scenario))
    other = peer(peers, "nautilus.py", scratch / "theirs.parquet")
    assert result.summary["strategies"]["hedger"]["fills"] >= 3
    assert other["fills"] >= 3
    rate, baseline = len(quotes) / seconds, other["quotes"] / other["seconds"]
    return (
        title,
        f"{rate:,.0f} quotes/s",
        f"NautilusTrader {baseline:,.0f}",
        f"{rate / baseline:.3g}",
        target,
    )
