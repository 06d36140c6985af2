"""Mean-variance portfolios of options, as functions that a notebook can call.

The method is that of J. Garrido López, *Estrategias eficientes en los mercados de opciones y
futuros*, Universidad Complutense, 1998.
"""

from optsim_plugins.markowitz.claims import outlook, series_value
from optsim_plugins.markowitz.laws import Model, View
from optsim_plugins.markowitz.payoff import efficient_payoff
from optsim_plugins.markowitz.program import Goal

__all__ = ["Goal", "Model", "View", "efficient_payoff", "outlook", "series_value"]
