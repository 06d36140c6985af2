"""How far daily returns are from independent normal draws."""

import math

import numpy as np
import pandas as pd
from scipy.special import chdtrc


def moments_table(returns: np.ndarray) -> pd.DataFrame:
    """Four moments, with standard errors for independent draws from any law, and from a normal.

    The first kind is the deviation of each moment's influence function, over sqrt(n).
    """
    percent = 100 * returns.std()
    z = (returns - returns.mean()) / returns.std()
    skew, kurtosis = np.mean(z**3), np.mean(z**4)
    rows = [
        ("mean_percent", 100 * returns.mean(), percent * z, percent),
        ("deviation_percent", percent, percent * z**2 / 2, percent / math.sqrt(2)),
        ("skewness", skew, z**3 - 3 * z - 1.5 * skew * z**2, math.sqrt(6)),
        ("excess_kurtosis", kurtosis - 3, z**4 - 4 * skew * z - 2 * kurtosis * z**2, math.sqrt(24)),
    ]
    root = math.sqrt(len(z))
    return pd.DataFrame(
        [(name, value, effect.std() / root, normal / root) for name, value, effect, normal in rows],
        columns=["moment", "value", "standard_error", "standard_error_if_normal"],
    )


def ljung_box(values: np.ndarray, lags: int) -> tuple[float, float]:
    """Q = n (n + 2) sum of r_k^2 / (n - k) over the autocorrelations r_k, and its p-value."""
    gaps, n = values - values.mean(), len(values)
    if not gaps.any():
        return math.nan, math.nan
    terms = [(gaps[k:] @ gaps[:-k] / (gaps @ gaps)) ** 2 / (n - k) for k in range(1, lags + 1)]
    statistic = n * (n + 2) * sum(terms)
    return statistic, chdtrc(lags, statistic)


def hypotheses_table(returns: np.ndarray, lags: int) -> pd.DataFrame:
    """A small p-value speaks against the hypothesis."""
    from scipy.stats import jarque_bera, normaltest

    rows = [
        ("Jarque-Bera", "returns are normal", *jarque_bera(returns)),
        ("D'Agostino-Pearson", "returns are normal", *normaltest(returns)),
    ]
    for name, values in (("returns", returns), ("squares", returns**2), ("sizes", abs(returns))):
        rows.append(
            (f"Ljung-Box, {lags} lags", f"{name} are uncorrelated", *ljung_box(values, lags))
        )
    return pd.DataFrame(rows, columns=["test", "hypothesis", "statistic", "p_value"])
