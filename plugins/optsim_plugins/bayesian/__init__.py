"""Bayesian option prices, as functions of arrays.

The method is that of B. Font Belaire, *Modelización de las expectativas y estrategias de inversión
en mercados de opciones*. Returns are log returns per session, of which a year has 252. Everything
else is in the units of `optsim.pricing`.
"""

from optsim_plugins.bayesian.beliefs import Posterior, expected_payoff, posterior
from optsim_plugins.bayesian.calibration import calibrate_views
from optsim_plugins.bayesian.forecasts import book_profit, future_price
from optsim_plugins.bayesian.options import Estimate, Options
from optsim_plugins.bayesian.prices import (
    observe,
    reference_price,
    subjective_price,
    theoretical_price,
)
from optsim_plugins.bayesian.views import View

__all__ = [
    "Estimate",
    "Options",
    "Posterior",
    "View",
    "book_profit",
    "calibrate_views",
    "expected_payoff",
    "future_price",
    "observe",
    "posterior",
    "reference_price",
    "subjective_price",
    "theoretical_price",
]
