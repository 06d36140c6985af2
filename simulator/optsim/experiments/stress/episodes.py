"""Named stretches of the S&P 500's history, from the series that come with the install."""

from datetime import date
from functools import cache

import numpy as np

from optsim.data.series import read_series
from optsim.data.sources import Series
from optsim.foundation.notes import Notes
from optsim.instruments.time import day_of
from optsim.pricing import estimated_vol
from optsim.pricing.arrays import Floats

EPISODES = {
    "september-2001": ("2001-09-17", "2001-10-11", 4),
    "october-2008": ("2008-09-29", "2008-10-31", 0),
    "may-2010": ("2010-05-04", "2010-05-28", 0),
    "august-2011": ("2011-08-01", "2011-08-31", 0),
    "august-2015": ("2015-08-20", "2015-09-17", 0),
    "february-2018": ("2018-02-02", "2018-02-28", 0),
}
"""The first and last session, and the sessions for which the exchange was shut before the first."""


@cache
def episode_path(name: str) -> tuple[Floats, Floats, int]:
    """The index as a multiple of its level on the eve, the rise in volatility, and the shut days.

    The rise is the VIX's where the install has it, from 2014. Before that it is the rise in the
    exponentially weighted volatility of the index, which lags a real market's by some days.
    """
    start, end, closed = EPISODES[name]
    closes = read_series(Series(file="sp500"), "price", Notes())["close"]
    vix = read_series(Series(file="vix"), "vol", Notes())["close"].reindex(closes.index).ffill()
    first, last = closes.index.searchsorted([day_of(date.fromisoformat(d)) for d in (start, end)])
    rows = np.array([first - 1] * (closed + 1) + list(range(first, last + 1)))
    vols = vix.to_numpy() if vix.iloc[first - 1] > 0 else estimated_vol("ewma", closes)
    levels = closes.to_numpy()[rows]
    return levels[1:] / levels[0], vols[rows][1:] - vols[first - 1], closed
