"""What a margin model is asked, and what it answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from optsim.instruments.contract import Contract, Instrument
from optsim.plugin import Plugin
from optsim.pricing import Valuation


@dataclass(frozen=True)
class Holding:
    """An option position. `mark` and `greeks` are per unit of the underlying."""

    contract: Contract
    quantity: int
    mark: float
    greeks: Valuation


@dataclass(frozen=True)
class MarginBook:
    """An account's net positions, those of its hedge included."""

    options: Sequence[Holding]
    """Sorted by contract, so that the order of entry cannot matter."""
    underlying: float
    spot: float
    multiplier: float
    margin_rate: float
    """The product's share of the spot for a naked option."""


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
