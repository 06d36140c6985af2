"""Replays of simulated markets: quotes built on demand, and a sweep on two workers."""

from timing import fastest, in_turns

import optsim

SEEDS = 600
MARKET = {"use": "gbm", "spot": 5000, "skew": -0.25, "spread": 0.01, "days": 365}
STRADDLE = {"use": "hedger", "structure": "straddle", "hedge": "delta"}
SCENARIO = {"product": "spx", "market": MARKET, "strategies": [STRADDLE]}


class PricesEverything(optsim.Strategy):
    def on_quotes(self, ctx, event):
        for expiry in event.chain:
            assert expiry.bid.size


class Idle(optsim.Strategy):
    pass


def measure(scratch, peers):
    def beside(other):
        return lambda: optsim.run(SCENARIO | {"strategies": [STRADDLE, other]})

    (lazy, one), (full, other) = in_turns(beside(Idle), beside(PricesEverything), rounds=5)
    assert one.summary["strategies"]["hedger"] == other.summary["strategies"]["hedger"]
    yield (
        "A simulated year",
        f"{lazy:.2f} s",
        f"every chain priced, {full:.2f} s",
        f"{full / lazy:.1f}",
        "at least 3",
    )

    sweep = SCENARIO | {"sweep": {"seeds": SEEDS}}
    single, double = (fastest(lambda n=n: optsim.sweep(sweep, workers=n), 1)[0] for n in (1, 2))
    yield (
        f"A sweep of {SEEDS} years, two workers",
        f"{double:.1f} s",
        f"one worker {single:.1f} s",
        f"{single / double:.2f}",
        "at least 1.7",
    )
