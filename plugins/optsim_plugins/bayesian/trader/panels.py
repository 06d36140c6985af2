"""The report's charts of the posterior and of the payoff by expiry."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from optsim import Plot
from optsim_plugins.bayesian import Estimate, Posterior
from optsim_plugins.bayesian.trader.outlook import Outlook


def posterior_plots(beliefs: dict[date, Posterior], confidence: float) -> Iterator[Plot]:
    def band(title: str, unit: str, estimates: list[Estimate]) -> Plot:
        columns = ["Median", "Low", "High"]
        data = pd.DataFrame(100 * np.array(estimates), pd.DatetimeIndex(list(beliefs)), columns)
        text = f"The median at each session, inside its {confidence:.0%} credible interval."
        return Plot(title, data, "Date", unit, text=text)

    each = beliefs.values()
    yield band("Posterior trend", "Annual log return (%)", [b.trend(confidence) for b in each])
    yield band("Posterior volatility", "Annual volatility (%)", [b.vol(confidence) for b in each])


def payoff_plots(outlook: Outlook) -> Iterator[Plot]:
    day, book, units, spent = outlook.day, outlook.book, outlook.units, outlook.spent
    ends = f"Ends of the {outlook.opinion.settings.confidence:.0%} interval"
    for series in sorted(book.intervals, key=lambda series: series[::-1]):
        mine = book.within(series) & (units != 0)
        shares = outlook.cover.get(series, 0)
        if not (mine.any() or round(shares, 6)):
            continue
        low, high = book.intervals[series]
        strikes = [book.contracts[row].strike for row in np.flatnonzero(mine)]
        margin = (high - low) / 4
        prices = np.unique([max(low - margin, 0), low, *strikes, high, high + margin])
        payoff = book.payoffs(series, prices) @ units + shares * (prices - book.forwards[series])
        columns = {
            "Payoff": payoff,
            "Net of premium": payoff - spent.get(series, 0),
            ends: np.where(np.isin(prices, [low, high]), payoff, np.nan),
        }
        beside = f", with {shares:,.0f} of the underlying" if round(shares) else ""
        yield Plot(
            f"Payoff at {' '.join(map(str, series)).strip()}",
            pd.DataFrame(columns, prices),
            "Underlying at expiry (points)",
            "Amount (money)",
            points=[ends],
            text=f"The book of {day}{beside}. Its floor holds only between the dots.",
        )
