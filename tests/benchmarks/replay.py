"""Quotes a second through a hedged straddle, against NautilusTrader.

Our time runs from the scenario to the result, reading and checking the Parquet file included. The
peer's is `engine.run()` alone, on ticks that are already in memory.
"""

import pandas as pd
from chains import snapshots
from timing import fastest, peer

import optsim

DAYS, PEER_DAYS = 250, 10


def measure(scratch, peers):
    chains = list(snapshots(DAYS))
    quotes = pd.concat(chains)
    quotes.to_parquet(scratch / "ours.parquet", index=False)
    pd.concat(chains[:PEER_DAYS]).to_parquet(scratch / "theirs.parquet", index=False)
    scenario = {
        "product": "spx",
        "market": {"use": "files", "quotes": scratch / "ours.parquet", "rate": 0.02},
        "strategies": [{"use": "hedger", "structure": "straddle", "hedge": "delta"}],
    }
    seconds, result = fastest(lambda: optsim.run(scenario))
    assert result.summary["strategies"]["hedger"]["fills"] >= 3
    for python, target in zip(peers, ("at least 30", "none"), strict=False):
        other = peer(python, "nautilus.py", scratch / "theirs.parquet")
        assert other["fills"] >= 3
        rate, baseline = len(quotes) / seconds, other["quotes"] / other["seconds"]
        theirs = f"NautilusTrader {other['version']}: {baseline:,.0f}"
        yield "Full chains", f"{rate:,.0f} quotes/s", theirs, f"{rate / baseline:.3g}", target
