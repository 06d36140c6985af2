"""Which market a ticker or an option's root belongs to."""

import re
from functools import lru_cache

from optsim.data.batches import ticker_of
from optsim.instruments.product import Product


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """The underlying that a name stands for, without the marks on which brokers differ.

    >>> plain("SPXW"), plain("BRK.B"), plain("brk/b")
    ('SPX', 'BRKB', 'BRKB')
    """
    return re.sub(r"[\s./-]", "", ticker_of(name))


def is_on(name: str, product: Product) -> bool:
    return bool(name) and plain(name) in map(plain, (product.ticker, *product.roots))
