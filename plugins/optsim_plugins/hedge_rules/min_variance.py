"""The delta that allows for volatility moving with the spot."""

from typing import Annotated

import numpy as np
from pydantic import Field

from optsim import HedgeRule, HedgeState, InputError


class MinVariance(HedgeRule):
    """Hold minus the delta that leaves the least variance when volatility moves with the spot.

    It is exact under `heston`. Elsewhere the move comes from a regression on earlier days.
    """

    width: Annotated[float, Field(ge=0, le=2)] = 0.0
    """Leave the hedge alone within this distance of that delta, per unit of the largest leg."""

    def check(self) -> None:
        if self.vol != "implied" or self.model != "black":
            raise InputError(
                "it corrects Black's delta at each option's implied volatility; remove `vol` and "
                "`model`"
            )

    def target(self, state: HedgeState) -> np.ndarray:
        correction = state.delta_from_vol
        if np.isnan(correction).any():
            state.warn(
                "`min_variance` holds the plain delta until there are enough earlier days to show "
                "how volatility moves with the spot"
            )
        centre, reach = -state.delta - np.nan_to_num(correction), self.width * state.size
        return np.clip(state.held, centre - reach, centre + reach)
