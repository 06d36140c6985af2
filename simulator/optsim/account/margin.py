"""What a margin model is asked, and what it answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optsim.instruments.contract import Contract, Instrument
from optsim.plugin import Plugin
from optsim.pricing import Valuation
from optsim.pricing.arrays import Floats


@dataclass(frozen=True)
class Holding:
    """An option position. `mark` and `greeks` are per unit of the underlying."""

    contract: Contract
    quantity: Any
    mark: Any
    greeks: Valuation


@dataclass(frozen=True)
class MarginBook:
    """An account's net positions, those of its hedge included."""

    options: Sequence[Holding]
    """Sorted by contract, so that the order of entry cannot matter."""
    underlying: Any
    spot: Any
    multiplier: float
    margin_rate: float
    """The product's share of the spot for a naked option."""

    def on_path(self, path: Any) -> "MarginBook":
        """One path, or an index array of them, from a book of arrays."""

        def pick(values: Any) -> Any:
            return values[path] if np.ndim(values) else values

        options = [
            Holding(o.contract, pick(o.quantity), pick(o.mark), o.greeks.select(path))
            for o in self.options
            if np.any(pick(o.quantity))
        ]
        return replace(
            self, options=options, underlying=pick(self.underlying), spot=pick(self.spot)
        )


@dataclass(frozen=True)
class Requirement:
    """The equity that a book needs. Equity already counts options at their marks."""

    initial: float
    """An order that raises this above equity is rejected."""
    maintenance: float
    """Equity below this brings a margin call."""
    groups: Sequence[Mapping[Instrument, float]] = ()
    """Positions that a liquidation closes together. By default each stands alone."""


class MarginModel(Plugin):
    """A rule for the equity that a book needs."""

    def requirement(self, book: MarginBook) -> Requirement:
        raise NotImplementedError("a margin model needs a requirement(self, book) method")

    def requirements(self, book: MarginBook) -> tuple[Floats, Floats]:
        """The initial and maintenance requirements on many paths, for a comparison.

        The book's spot, marks, greeks and quantities may be arrays, and quantities fractions. By
        default this asks `requirement` about each path, which is slow; override it for speed.
        """
        answers = [self.requirement(book.on_path(path)) for path in range(np.size(book.spot))]
        return np.array([a.initial for a in answers]), np.array([a.maintenance for a in answers])
