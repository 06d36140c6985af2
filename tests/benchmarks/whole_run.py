"""`optsim run` as a process, report included, on gzipped DeltaNeutral files, one a day."""

import json

from chains import as_deltaneutral, snapshots
from timing import process

DAYS = 34
FAST = {"method": "gzip", "compresslevel": 1}

READ = "import glob, sys, pandas; [pandas.read_csv(f) for f in glob.glob(sys.argv[1])]"


def measure(scratch, peers):
    for day, chain in enumerate(snapshots(10 * DAYS)):
        name = f"{'first' if day < DAYS else 'later'}-{day:03}.csv.gz"
        as_deltaneutral(chain).to_csv(scratch / name, index=False, compression=FAST)
    seconds, megabytes = _run(scratch, "first-*.csv.gz")
    baseline, _ = process("-c", READ, scratch / "first-*.csv.gz")
    longer, larger = _run(scratch, "*.csv.gz", repeats=1)
    ratio = f"{seconds / baseline:.2f}"
    yield (
        f"Whole run, {DAYS} days",
        f"{seconds:.2f} s",
        f"pandas reads them in {baseline:.2f} s",
        ratio,
        "at most 3",
    )
    yield (
        "Ten times the days: time",
        f"{longer:.2f} s",
        f"{seconds:.2f} s",
        f"{longer / seconds:.1f}",
        "at most about 10",
    )
    ratio = f"{larger / megabytes:.2f}"
    yield (
        "Ten times the days: memory",
        f"{larger:.0f} MB",
        f"{megabytes:.0f} MB",
        ratio,
        "at most 1.5",
    )


def _run(scratch, pattern, repeats=3):
    writer = {"use": "hedger", "structure": "straddle", "days": 36, "lots": 2}
    scenario = {
        "product": "spx",
        "market": {"use": "files", "quotes": pattern, "rate": 0.02},
        "strategies": [writer | {"name": hedge, "hedge": hedge} for hedge in ("none", "delta")],
    }
    (scratch / "scenario.yaml").write_text(json.dumps(scenario))
    return process(
        "-m", "optsim", "run", scratch / "scenario.yaml", "--out", scratch / "out", repeats=repeats
    )
