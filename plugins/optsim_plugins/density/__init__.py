"""Densities of the underlying's price at expiry: implied by options, and estimated from history.

The names in `__all__` are public. The modules that hold them are not.
"""

from optsim_plugins.density.calibration import Calibration, calibrate
from optsim_plugins.density.distribution import Density, DensityError, lognormal_mixture
from optsim_plugins.density.implied import ImpliedDensity, implied_density
from optsim_plugins.density.reference import reference_density

__all__ = [
    "Calibration",
    "Density",
    "DensityError",
    "ImpliedDensity",
    "calibrate",
    "implied_density",
    "lognormal_mixture",
    "reference_density",
]
