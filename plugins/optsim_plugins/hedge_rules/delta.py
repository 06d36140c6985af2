"""Rules that hedge to delta neutrality on a clock."""

from typing import Annotated

import numpy as np
from pydantic import Field

from optsim import HedgeRule, HedgeState


class NoHedge(HedgeRule):
    """Hold nothing."""

    def target(self, state: HedgeState) -> np.ndarray:
        return np.zeros_like(state.held)


class Delta(HedgeRule):
    """Hold minus the book's delta, reset at regular steps."""

    every: Annotated[int, Field(ge=1)] = 1
    """Steps between resets, counted from the position's entry."""
    ratio: Annotated[float, Field(ge=0, le=10)] = 1.0
    """The share of the delta to hedge; above 1 is an over-hedge."""

    def target(self, state: HedgeState) -> np.ndarray:
        return state.held if state.step % self.every else -self.ratio * state.delta
