"""How far model prices are from the market's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def scores(prices: pd.DataFrame, models: Sequence[str], by: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each group and model. `prices` has a column for each model, and `market`.

    An error is the model's price less the market's, and a relative error is over the market's.
    With rms the root mean square, `theil_u` is rmse / (rms(model) + rms(market)), which lies
    between 0 and 1, and `theil_u2` is rmse / rms(market).

    >>> prices = pd.DataFrame({"market": [3.0, 4.0], "double": [6.0, 8.0]})
    >>> scores(prices, ["double"])[["mae", "relative_error", "theil_u", "theil_u2"]].round(3)
       mae  relative_error  theil_u  theil_u2
    0  3.5             1.0    0.333       1.0
    """
    table = pd.concat([_score(prices, model, by) for model in models])
    return table.sort_index(kind="stable").reset_index(drop=not by)


def _score(prices: pd.DataFrame, model: str, by: Sequence[str]) -> pd.DataFrame:
    market, error = prices["market"], prices[model] - prices["market"]
    terms = {
        "mean_error": error,
        "relative_error": error / market,
        "relative_mae": error.abs() / market,
        "mae": error.abs(),
        "rmse": error**2,
        "model_square": prices[model] ** 2,
        "market_square": market**2,
    }
    keys = [prices[name] for name in by] or [pd.Series(0, prices.index)]
    groups = pd.DataFrame(terms).groupby(keys, observed=True)
    table = groups.mean()
    of_model, of_market = np.sqrt(table.pop("model_square")), np.sqrt(table.pop("market_square"))
    table["rmse"] = np.sqrt(table["rmse"])
    table.insert(0, "model", model)
    table.insert(1, "quotes", groups.size())
    return table.assign(
        theil_u=table["rmse"] / (of_model + of_market), theil_u2=table["rmse"] / of_market
    )
