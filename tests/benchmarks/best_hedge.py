"""The optimal and the learned hedge of a written call. Times are of the processor."""

import math
import time

from timing import peer

import optsim
from optsim_plugins.hedge_rules.dynamic_program import Claim, Program, solve

PATHS, STEPS, YEARS, VOL, COST = 50_000, 63, 0.25, 0.2, 0.005
EPOCHS, BATCH = 200, 1000  # pfhedge's


def timed(work):
    start = time.process_time()
    answer = work()
    return time.process_time() - start, answer


def compare(*rules):
    book = [{"right": "call", "strike": 100, "years": YEARS, "quantity": -1}]
    section = {"book": book, "paths": PATHS, "steps": STEPS, "rules": rules}
    return optsim.compare(
        {
            "seed": 3,
            "market": {"use": "gbm", "spot": 100, "vol": VOL},
            "execution": {"underlying_cost": COST},
            "compare": section | {"risk_aversion": 1, "rank_by": "certainty_equivalent"},
        }
    ).summary


def measure(scratch, peers):
    program = Program((Claim(1, -1, 0, 0),), 0, 100, COST, VOL * math.sqrt(YEARS / STEPS), STEPS)
    seconds, _ = timed(lambda: solve(program))
    yield "Solving `optimal` for 63 steps", f"{seconds:.2f} s", "", "", "under 1 s"

    best = compare("optimal")["rules"]["optimal"]["certainty_equivalent"]
    seconds, summary = timed(lambda: compare("learned"))
    ours = summary["rules"]["learned"]["certainty_equivalent"]
    other = peer(peers[0], "pfhedge_band.py", PATHS, STEPS, YEARS, VOL, COST, EPOCHS, BATCH)
    theirs = summary["premium"] - other["price"]
    yield (
        "Training `learned`",
        f"{seconds:.0f} s",
        f"pfhedge {other['seconds']:.0f} s",
        f"{other['seconds'] / seconds:.1f}",
        "at most 120 s",
    )
    yield (
        f"Its certainty equivalent, short of `optimal`'s {best:.3f}",
        f"{ours / best - 1:.1%}",
        f"pfhedge {theirs / best - 1:.1%}",
        "",
        "at most 3%",
    )
