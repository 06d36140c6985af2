"""Splits, for the studies that set one day's strikes against another's prices."""

from datetime import date

import pandas as pd

from optsim import Market


def shares_after(market: Market, since: date, until: date) -> float:
    """What one share of the first day has become by the second."""
    ones = pd.DataFrame({"share": 1.0}, pd.DatetimeIndex([since, until]))
    return float(market.split_adjusted(ones)["share"].iloc[-1])
