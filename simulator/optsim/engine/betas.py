"""How far each underlying moves with the first."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from optsim.engine.house import Venue

_LEAST_RETURNS, _MOST_RETURNS = 20, 504


def betas(venues: Sequence[Venue]) -> dict[str, float]:
    """Each one's `market_beta`; else the slope of its daily log returns on the first's; else 1.

    It is asked after a replay, so the estimate takes in that too. No strategy sees it.
    """
    first, *others = venues
    if others and first.beta not in (None, 1):
        first.notes.warn(
            "Its market_beta is not used, since the others' are to this market; divide theirs by "
            "it, or put an index first"
        )
    lead = first.history.closes() if others else pd.Series()
    return {first.name: 1.0} | {venue.name: _beta(venue, first, lead) for venue in others}


def _beta(venue: Venue, first: Venue, lead: pd.Series) -> float:
    if venue.beta is not None:
        return venue.beta
    closes = pd.concat([lead, venue.history.closes()], axis=1, join="inner")
    returns = np.diff(np.log(closes.dropna().to_numpy()), axis=0)[-_MOST_RETURNS:]
    if len(returns) < _LEAST_RETURNS or not returns[:, 0].std() > 0:
        venue.notes.warn(
            f"There is too little history for its beta to {first.name}, so that is taken as 1; "
            "set market_beta, or give both markets a spot series"
        )
        return 1.0
    covariance = np.cov(returns.T)
    beta = round(float(covariance[0, 1] / covariance[0, 0]), 4)
    venue.notes.assume(
        f"The beta of {venue.name} to {first.name} is {beta:.2f}, by {len(returns)} daily returns "
        f"up to {closes.index[-1]:%Y-%m-%d}, with hindsight for earlier days; market_beta sets it"
    )
    return beta
