"""A market whose volatility wanders, and rises as the price falls."""

import math
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from optsim import SimulatedMarket, Vol
from optsim_plugins.markets.smiles import surface
from optsim_plugins.markets.square_root import LEAST_XI, SquareRoot, heston_smile

_LONGEST_STEP = 0.01  # years, and also a tenth of the time that the variance takes to revert


class Heston(SimulatedMarket):
    """Heston's stochastic volatility, with modelled option quotes."""

    vol: Vol = 0.2
    """The volatility at the start."""
    long_vol: Vol | None = None
    """The root of the variance's long-run mean; by default `vol`."""
    mean_reversion: Annotated[float, Field(ge=0.01, le=100)] = 2.0
    """Kappa: the yearly rate at which the variance returns to its mean."""
    vol_of_vol: Annotated[float, Field(ge=0, le=5)] = 0.5
    """Xi: the variance moves by this times its own root."""
    correlation: Annotated[float, Field(ge=-1, le=1)] = -0.7
    """Rho: of the return with the change in variance."""

    law = "a simulated path of Heston's model"

    def simulate(
        self, rng: np.random.Generator, dt: np.ndarray, paths: int
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._walk(rng, dt, paths, backward=False)

    def simulate_past(
        self, rng: np.random.Generator, dt: np.ndarray, paths: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The variance has the same law in reverse, but each return must see it run forward."""
        return self._walk(rng, dt, paths, backward=True)

    def own_vols(self, log_moneyness: np.ndarray, years: float, vol: Any) -> Any:
        return surface(partial(heston_smile, self._process, float(years)), log_moneyness, vol)

    @property
    def _process(self) -> SquareRoot:
        theta, xi = (self.long_vol or self.vol) ** 2, max(self.vol_of_vol, LEAST_XI)
        return SquareRoot(self.mean_reversion, theta, xi, self.correlation)

    def _walk(
        self, rng: np.random.Generator, dt: np.ndarray, paths: int, *, backward: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        process, longest = self._process, min(_LONGEST_STEP, 0.1 / self.mean_reversion)
        returns, vols = np.zeros((len(dt), paths)), np.full((len(dt) + 1, paths), self.vol)
        variance = vols[0] ** 2
        for step, years in enumerate(dt.tolist()):
            pieces = math.ceil(years / longest)
            for _ in range(pieces):
                known, variance = variance, process.later(rng, variance, years / pieces)
                before, after = (variance, known) if backward else (known, variance)
                returns[step] += process.returns(rng, before, after, years / pieces)
            vols[step + 1] = np.sqrt(np.maximum(variance, 1e-12))
        return returns, vols
