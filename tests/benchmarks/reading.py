"""Five million rows of CSV: the time to read them, and the memory to replay them from Parquet.

Our time covers all that precedes a replay: the file's digest, parsing, checking every row against
its symbol, and filing the rows by time. The baseline is `pandas.read_csv` alone, in our
own environment and in the peers', whose older pandas reads on one thread.
"""

import json

import pandas as pd
from chains import EXPIRIES, STRIKES, as_deltaneutral, snapshots
from timing import in_turns, peer, process

import optsim
from optsim.foundation.notes import Notes
from optsim.scenario.scenario import Scenario

ROWS = 5_000_000


def measure(scratch, peers, rows=ROWS):
    days = -(-rows // (2 * EXPIRIES * STRIKES))
    csv = scratch / "quotes.csv"
    for day, chain in enumerate(snapshots(days)):
        as_deltaneutral(chain).to_csv(csv, mode="a", header=not day, index=False)
    (ours, read), (theirs, parsed) = in_turns(
        lambda: _read(csv), lambda: len(pd.read_csv(csv)), rounds=3
    )
    assert read == parsed >= rows
    yield (
        f"Read and normalise {read:,} CSV rows",
        f"{ours:.2f} s",
        f"pandas {pd.__version__} {theirs:.2f} s",
        f"{ours / theirs:.2f}",
        "at most 1",
    )
    older = peer(peers[0], "read_csv.py", csv)
    baseline = f"pandas {older['version']} {older['seconds']:.2f} s"
    yield "The same", f"{ours:.2f} s", baseline, f"{ours / older['seconds']:.2f}", "at most 1"

    scenario = _scenario(optsim.convert(csv, scratch / "quotes.parquet"))
    (scratch / "scenario.yaml").write_text(json.dumps(scenario))
    _, megabytes = process(
        "-m", "optsim", "run", scratch / "scenario.yaml", "--out", scratch / "out", repeats=1
    )
    yield (
        "Replay them from Parquet: memory",
        f"{megabytes:.0f} MB",
        "1,000 MB",
        f"{megabytes / 1000:.2f}",
        "under 1",
    )


def _scenario(path):
    return {
        "product": "spx",
        "market": {"use": "files", "quotes": str(path), "rate": 0.02},
        "strategies": [{"use": "hedger", "structure": "straddle", "hedge": "delta"}],
    }


def _read(path):
    notes = Notes()
    Scenario(_scenario(path), None, notes).open_market()
    return notes.rows_read
