"""Layouts of quote files."""

from optsim import Reader

_FIELDS = (
    "time expiry strike right bid ask price root ticker underlying iv delta volume open_interest"
)


class Canonical(Reader):
    """time, expiry, strike, right, then bid and ask, or price."""

    columns = {field: field for field in _FIELDS.split()}


class DeltaNeutral(Reader):
    """DeltaNeutral's end-of-day files, whose root is inside the option symbol."""

    columns = {
        "time": "quotedate",
        "expiry": "expiration",
        "strike": "strike",
        "right": "type",
        "bid": "bid",
        "ask": "ask",
        "symbol": "optionroot",
        "ticker": "underlying",
        "underlying": "underlying_last",
        "iv": "impliedvol",
        "delta": "delta",
        "volume": "volume",
        "open_interest": "openinterest",
    }
    date_order = "month_first"
