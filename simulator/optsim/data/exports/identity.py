"""Which instrument a row holds, from its symbol and whatever other columns say of it."""

import re
from dataclasses import dataclass, replace
from math import nan
from typing import Literal

from optsim.data.exports import kinds
from optsim.data.exports.grid import is_amount
from optsim.data.exports.sections import Record
from optsim.data.exports.spellings import Spelt, read_option, read_ticker, tidy
from optsim.instruments.contract import Contract

WEEKLY_ROOTS = {"SPX": "SPXW", "NDX": "NDXP", "RUT": "RUTW", "VIX": "VIXW"}
"""The indices whose weeklies have a root of their own."""

_NAMING = ("option", "symbol", "description", "root", "underlying")
_RIGHTS: dict[str, Literal["C", "P"]] = {"C": "C", "CALL": "C", "CALLS": "C", "CE": "C"}
_RIGHTS |= {"P": "P", "PUT": "P", "PUTS": "P", "PE": "P"}


@dataclass(frozen=True)
class Identity:
    """The part of a line that says what is held."""

    symbol: str
    underlying: str
    contract: Contract | None = None
    multiplier: float = nan
    unplaceable: str = ""


def symbol_of(record: Record) -> str:
    return next(filter(None, map(record.text, _NAMING)), "")


def identify(record: Record, asset_class: str = "") -> Identity:
    """`asset_class` is for a file that gives it outside the row."""
    symbol, stated = symbol_of(record), _stated_underlying(record)
    classes = (record.text("kind"), record.text("type"), asset_class)
    kind = next(filter(None, map(kinds.kind_of_class, classes)), "")
    if kind in ("", kinds.OPTION):
        kind = _kind_of_names(record, kind) or kind
    if kind not in ("", kinds.OPTION, kinds.SHARES):
        return Identity(symbol, stated or tidy(symbol), unplaceable=kind)
    if option := _spelt_option(record) or _option_in_columns(record):
        root = option.contract.root
        underlying = option.underlying or stated or read_ticker(record.text("symbol")) or root
        if re.fullmatch(r"[A-Z.]+\d", root) and not re.search(rf"\b{root}\b", stated):
            return Identity(symbol, underlying, unplaceable=kinds.ADJUSTED)
        if underlying:
            return Identity(symbol, underlying, option.contract, option.multiplier)
    elif kind != kinds.OPTION and (ticker := _ticker_of_shares(record)):
        return Identity(symbol, ticker)
    return Identity(symbol, stated or tidy(symbol), unplaceable=kinds.NOT_UNDERSTOOD)


def _stated_underlying(record: Record) -> str:
    """A column called `Underlying` may hold its price instead."""
    text = record.text("underlying")
    return "" if is_amount(text) else read_ticker(text) or tidy(text)


def _kind_of_names(record: Record, kind: str) -> str:
    if record.text("symbol").startswith("/") or record.text("underlying").startswith("/"):
        is_option = kind or _right(record) or record.text("option")
        if is_option or read_option(record.text("symbol").lstrip("/")):
            return kinds.FUTURES_OPTION
    shown = kinds.kind_of_symbol(symbol_of(record))
    if "CUSIP" in shown and re.search(r"\d ?%|\b(BOND|NOTE|CD)\b", record.text("description")):
        return kinds.BOND
    return kinds.FUTURES_OPTION if shown == kinds.FUTURE and (kind or _right(record)) else shown


def _ticker_of_shares(record: Record) -> str:
    names = map(record.text, ("option", "symbol", "root", "underlying", "description"))
    described = re.search(r"^(CALL|PUT) .*\d|\d (CALL|PUT|C|P)$", tidy(record.text("description")))
    return "" if described else read_ticker(next(filter(None, names), ""))


def _spelt_option(record: Record) -> Spelt | None:
    for name in ("option", "symbol", "description"):
        try:
            if option := read_option(record.text(name)):
                return _checked(record, option)
        except ValueError as complaint:
            raise record.error(name, str(complaint)) from None
    return None


def _checked(record: Record, option: Spelt) -> Spelt:
    """Some brokers write a strike in thousandths without the zeros in front."""
    contract = option.contract
    if (right := _right(record)) and right != contract.right:
        raise record.error(_right_field(record), "contradicts the symbol; correct one of them")
    if not record.gives("strike") or (strike := record.number("strike")) == contract.strike:
        return option
    if abs(strike * 1000 - contract.strike) < 1e-6:
        return option._replace(contract=replace(contract, strike=strike))
    if abs(strike - contract.strike) < 0.006:  # shown to the cent
        return option
    raise record.error("strike", "contradicts the symbol; correct one of them")


def _option_in_columns(record: Record) -> Spelt | None:
    right = _right(record)
    if not (right or record.gives("strike") or record.text("expiry")):
        return None
    if right is None:
        raise record.error(_right_field(record), "is not a right; write C, P, call or put")
    if not record.number("strike") > 0:
        raise record.error("strike", "is not a strike; write a number above zero")
    names = [read_ticker(record.text("root")), read_ticker(record.text("symbol"))]
    name = next(filter(None, [*names, _stated_underlying(record)]), "")
    underlying = _stated_underlying(record) or names[1] or name
    is_root = names[0] or name != underlying or name in WEEKLY_ROOTS.values()
    contract = Contract(
        name if is_root else "", record.day("expiry"), record.number("strike"), right
    )
    return Spelt(contract, underlying)


def _right(record: Record) -> Literal["C", "P"] | None:
    return _RIGHTS.get(record.text(_right_field(record)).upper())


def _right_field(record: Record) -> str:
    """`Type` and `Side` have several meanings, so they count only if they hold a right."""
    loose = (name for name in ("type", "kind", "side") if record.text(name).upper() in _RIGHTS)
    return "right" if record.text("right") else next(loose, "right")
