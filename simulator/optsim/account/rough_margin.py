"""The most that a book could need, from the bounds that its margin model gives."""

from collections.abc import Callable

from optsim.account.account import Account, Quantities
from optsim.account.margin import MarginBook, MarginModel
from optsim.account.stretch import Stretch
from optsim.foundation.plugin import guarded
from optsim.instruments.contract import Contract
from optsim.market.reel import Reel
from optsim.pricing.arrays import Floats


class RoughMargin:
    """It only ever spares work: an account with more equity than this needs no closer look."""

    def __init__(
        self, account: Account, model: MarginModel, empty_book: Callable[[Floats], MarginBook]
    ) -> None:
        self._account, self._model, self._empty_book = account, model, empty_book
        self._reel: Reel | None = None
        self._per_unit: list[float] = []
        self._stretch: Stretch | None = None
        self._units = self._paid = 0.0

    def for_a_unit(self) -> float:
        """What one more unit of the underlying may add."""
        tick = self._account.tick
        if tick.reel is not self._reel:
            self._reel, moments = tick.reel, tick.reel.moments
            label = f"{type(self._model).__name__}.most_for_a_unit"
            most = guarded(label, self._model.most_for_a_unit, self._empty_book(moments.spot))
            self._per_unit = (most * moments.margin_factor).tolist()
        return self._per_unit[tick.number]

    def after(self, change: Quantities) -> float:
        """For a model that `bounds_options`: every position alone, with those of an order."""
        account = self._account
        if account.stretch is not self._stretch:
            self._weigh(account.stretch)
        (shares, futures), paid, moment = account.linear, self._paid, account.moment
        units = self._units + abs(shares) + abs(futures)
        for leg in change:
            quantity = change[leg]
            if not isinstance(leg, Contract):
                units += abs(account.exposure({leg: quantity}))
            elif quantity > 0:
                paid += quantity * account.units(leg) * account.price(leg)
            else:
                units -= quantity * account.units(leg) * max(leg.strike / moment.spot, 1)
        return units * self.for_a_unit() + paid * moment.margin_factor

    def _weigh(self, stretch: Stretch) -> None:
        """The short options as units of the underlying, and the longs' cost, at their most."""
        self._stretch, self._units, self._paid = stretch, 0.0, 0.0
        if options := stretch.options(None):
            lowest = stretch.moments.spot[stretch.start : stretch.stop].min().item()
            for contract, quantity, size, track in options:
                if quantity > 0:
                    self._paid += quantity * size * track.table[0].max().item()
                else:
                    self._units -= quantity * size * max(contract.strike / lowest, 1)
