"""A market made from the opening book itself."""

from typing import Annotated

from pydantic import Field

from optsim import Feed, Market, MarketSetup, When


class Positions(Market):
    """One snapshot, from the marks in the file of `account.positions`."""

    date: When | None = None
    """When the marks were taken: a day, for its close, or a time; by default the file's day."""
    spot: Annotated[float, Field(gt=0)] | None = None
    """The underlying's price; by default the file's."""

    def open(self, setup: MarketSetup) -> Feed:
        return setup.exported(self.date, self.spot)
