"""The hedge rule: a function of arrays that serves one path or many."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from optsim.errors import PluginError
from optsim.plugin import Plugin, guarded
from optsim.pricing.arrays import Floats
from optsim.risk.state import PositionState
from optsim.validation import Vol


@dataclass(kw_only=True)
class HedgeState(PositionState):
    """What a hedge rule sees at one step."""

    cost: float
    """Of trading the underlying one way, as a share of the value."""
    dt: float
    """The usual time between steps, in years."""
    traded: bool
    """Whether the strategy's positions have changed since the last step."""


class HedgeRule(Plugin):
    """Says how much of the underlying to hold against a strategy's options.

    Each position gets a fresh copy of the rule. The engine rounds the target to tradable units and
    unwinds the hedge once the options are gone.
    """

    vol: Literal["implied"] | Vol = "implied"
    """The volatility behind the greeks: each option's own, or a number."""
    greeks: Literal["model", "quoted"] = "model"
    """`quoted` takes delta from the quote file."""

    def target(self, state: HedgeState) -> np.ndarray:
        """The units of the underlying to hold, one entry a path."""
        raise NotImplementedError("a hedge rule needs a target(self, state) method")


def checked_target(rule: HedgeRule, state: HedgeState) -> Floats:
    label = f"{type(rule).__name__}.target"
    return finite(guarded(label, rule.target, state), state, label)


def finite(answer: object, state: PositionState, label: str) -> Floats:
    """A rule's answer as one finite number a path. A single number stands for all paths."""
    try:
        values = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in ((), state.spot.shape):
        raise PluginError(
            f"{label} returned shape {values.shape} at step {state.step}; it must return one "
            f"number a path, shape {state.spot.shape}"
        )
    if not np.isfinite(values).all():
        what = "NaN or infinity" if isinstance(answer, np.ndarray | float) else repr(answer)
        raise PluginError(f"{label} returned {what} at step {state.step}; it must return numbers")
    return values if values.shape else np.full(state.spot.shape, values)
