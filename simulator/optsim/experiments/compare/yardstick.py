"""The figures by which rules are ranked."""

from typing import Literal

import numpy as np

from optsim.experiments.statistics import describe
from optsim.pricing.arrays import Floats

CERTAINTY = "certainty_equivalent"
RankBy = Literal["es_95", "var_95", "std", "mean", "certainty_equivalent"]


def certainty_equivalent(profit: Floats, aversion: float) -> Floats:
    """The sure profit that is worth as much, -ln E[exp(-aversion profit)] / aversion.

    It is taken along the last axis. `aversion` is for one unit of the profit's money.

    >>> print(f"{certainty_equivalent(np.array([-1.0, 1.0]), 0.5):.4f}")
    -0.2402
    """
    worst = profit.min(axis=-1)
    shortfall = np.expm1(-aversion * (profit - worst[..., np.newaxis]))
    return worst - np.log1p(shortfall.mean(axis=-1)) / aversion


def telling_paths(profit: Floats, aversion: float) -> float:
    """On how many paths a certainty equivalent in effect rests (Kish's effective sample size)."""
    weights = np.exp(-aversion * (profit - profit.min()))
    return float(weights.sum() ** 2 / np.square(weights).sum())


def badness(rank_by: RankBy, value: float) -> float:
    """A figure, with the sign that puts the best rule lowest."""
    return -value if rank_by in ("mean", CERTAINTY) else value


def score(rank_by: RankBy, profit: Floats, aversion: float | None) -> float:
    """The badness of a sample of profits."""
    if rank_by == CERTAINTY and aversion:
        return badness(rank_by, float(certainty_equivalent(profit, aversion)))
    return badness(rank_by, float(describe(profit)[rank_by]))
