"""Charts of densities, for reports."""

import numpy as np
import pandas as pd

from optsim import Plot
from optsim_plugins.density.calibration import Calibration
from optsim_plugins.density.comparison import Pair
from optsim_plugins.density.implied import ImpliedDensity


def densities(title: str, pair: Pair, text: str = "") -> Plot:
    both = {"Implied": pair.implied, "Reference": pair.reference}
    ends = np.array([density.quantile([0.002, 0.999]) for density in both.values()])
    price = np.linspace(ends.min(), ends.max(), 240)
    curves = {name: 100 * np.interp(price, d.price, d.pdf, 0, 0) for name, d in both.items()}
    sources = f"Implied: {pair.implied.source}. Reference: {pair.reference.source}."
    axes = "Price at expiry (points)", "Probability (% per point)"
    return Plot(title, pd.DataFrame(curves, price), *axes, text=f"{text} {sources}".strip())


def smile(fit: ImpliedDensity) -> Plot:
    vols = fit.quotes.set_index("strike")[["iv", "fitted_iv"]].set_axis(["mid", "fitted"], axis=1)
    text = "Of the quotes used, and of the prices that the density gives them."
    return Plot(
        "Smile", 100 * vols, "Strike (points)", "Implied volatility (%)", ["mid"], text=text
    )


def over_time(table: pd.DataFrame) -> list[Plot]:
    dated = table.set_index("date")
    vol = 100 * dated["std"] / dated["forward"] / np.sqrt(dated["years"])
    return [
        Plot("Deviation", vol.to_frame("implied"), "Date", "Of the forward, annualised (%)"),
        Plot("Skewness", dated["skew"].to_frame("implied"), "Date", "Skewness (normal = 0)"),
        Plot("Kurtosis", dated["kurtosis"].to_frame("implied"), "Date", "Kurtosis (normal = 3)"),
    ]


def outcomes(u: list[float], calibration: Calibration) -> list[Plot]:
    """The histogram of the u, and their running mean, in which a lasting bias shows."""
    from scipy.special import betainc

    counts, edges = np.histogram(u, 10, (0, 1))
    beta = len(u) * np.diff(betainc(calibration.j, calibration.k, edges))
    shares = pd.DataFrame({"outcomes": counts, "fitted beta law": beta, "if right": len(u) / 10})
    n = np.arange(1, len(u) + 1)
    band = np.minimum(1.96 / np.sqrt(12 * n), 0.5)
    running = {"mean u": np.cumsum(u) / n, "upper limit": 0.5 + band, "lower limit": 0.5 - band}
    return [
        Plot(
            "Where outcomes fell",
            shares.set_axis(edges[:-1] + 0.05),
            "u (the implied probability of ending as low)",
            "Expiries (count)",
            bars=["outcomes"],
            text="A hump means that the implied densities were too wide.",
        ),
        Plot(
            "Bias",
            pd.DataFrame(running, index=n),
            "Expiries so far (count)",
            "Mean of u (probability)",
            text="With right densities, the mean is between the limits 95% of the time.",
        ),
    ]
