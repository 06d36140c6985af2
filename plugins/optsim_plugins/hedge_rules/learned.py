"""A hedge that a network has learned."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from optsim import FittedRule, HedgeProblem, HedgeState, InputError
from optsim_plugins.hedge_rules.band_network import Network, band, features, shape_of

_LEEWAY = 1.25


class Learned(FittedRule):
    """A band whose edges come from a small network, trained on the comparison's `rank_by`."""

    weights: Path | None = None
    """The file that a comparison has saved. With it nothing is trained, and a replay needs it."""
    rounds: Annotated[int, Field(ge=1, le=100_000)] = 300
    """Steps of gradient descent."""

    _network: Network | None = None

    def check(self) -> None:
        if self.weights:
            self._network = Network.read(self.weights)

    def fit(self, problem: HedgeProblem) -> None:
        if not self._network:
            try:
                from optsim_plugins.hedge_rules.band_training import train
            except ModuleNotFoundError as error:
                raise InputError(
                    f"training needs the extra `learn`, and {error.name} is missing; run `pip "
                    'install ".[learn]"` in optsim\'s folder, or give saved `weights`'
                ) from None
            self._network = train(problem, self.rounds)
        problem.weights = self._network.arrays()

    def target(self, state: HedgeState) -> np.ndarray:
        if not (network := self._network):
            raise InputError(
                "the `learned` hedge needs `weights: FILE` in a replay; `optsim compare` with this "
                "rule and a `book` trains it, and saves the file in its output folder"
            )
        if self.weights and state.traded:
            for difference in _differences(network, state):
                state.warn(f"the `learned` hedge was trained {difference}, so it may hedge poorly")
        low, high = band(network.layers, network.inputs(features(state)))
        return np.clip(state.held, low * state.size - state.delta, high * state.size - state.delta)


def _differences(network: Network, state: HedgeState) -> Iterator[str]:
    if not np.allclose(shape_of(state), network.book, atol=0.1):
        yield "on a book with other legs"
    if not network.cost / _LEEWAY <= state.cost <= network.cost * _LEEWAY:
        yield f"at an underlying_cost of {network.cost:g}"
    if np.max(state.years_left) > network.years * _LEEWAY:
        yield f"on options of at most {365 * network.years:.0f} days"
    least, most = network.vols
    if state.vol.min() < least / _LEEWAY or state.vol.max() > most * _LEEWAY:
        ends = dict.fromkeys([f"{least:.0%}", f"{most:.0%}"])
        yield f"at a volatility of {' to '.join(ends)}"
