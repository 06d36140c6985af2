"""For the tests of your own plug-ins: small markets, a way to drive a strategy, and checks.

>>> from optsim import testing
>>> testing.chain(spot=100).nearest_expiry(days=30).call().strike
100.0
"""

from optsim.testing.conformance import check
from optsim.testing.markets import chain, drive, market, quotes

__all__ = ["chain", "check", "drive", "market", "quotes"]
