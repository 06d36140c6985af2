"""The Black-Scholes world."""

import numpy as np

from optsim import SimulatedMarket
from optsim.pricing import standard_normals


class Gbm(SimulatedMarket):
    """Geometric Brownian motion, with modelled option quotes."""

    law = "a simulated geometric Brownian motion"

    def log_returns(self, rng: np.random.Generator, dt: np.ndarray, paths: int) -> np.ndarray:
        deviation = self.vol * np.sqrt(dt)[:, np.newaxis]
        returns = standard_normals(rng, (len(dt), paths))
        returns *= deviation
        returns -= deviation**2 / 2
        return returns
