"""Which column holds which field: from the user, else a vendor's layout, else the vocabulary."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from optsim.data.reader import Reader
from optsim.data.sources import QuoteOptions
from optsim.data.table import Table, plain_name
from optsim.data.vocabulary import FIELDS_NAMED, SIDED, TIERS, could_hold
from optsim.foundation.errors import InputError, suggest

Readers = Mapping[str, type[Reader]]

_CONTRACT = ("expiry", "strike", "right")
_PRICES = ("bid", "ask", "price")
_ESSENTIAL = ("time", *_CONTRACT, *_PRICES)


@dataclass
class Layout:
    """Which column of a table holds which field."""

    name: str
    reader: type[Reader]
    sides: list[dict[str, int]]
    """Each field's column: once, or for the calls and then the puts if they share a row."""
    constants: dict[int, str]
    """The values of the columns, numbered past the file's own, that are alike in all rows."""
    titles: list[str]

    def describe(self) -> str:
        fields = [
            f"{field} is {self.constants[n]!r}"
            if n in self.constants
            else f"{field} from {self.titles[n].strip()[:40]!r}"
            for field, n in self.sides[0].items()
            if field != "right" or len(self.sides) == 1
        ]
        paired = ", with a call and a put to a row" * (len(self.sides) == 2)
        return f"Quotes are in {self.name}{paired}: {', '.join(fields)}"


def known_names(readers: Readers, options: QuoteOptions) -> set[str]:
    mappings = [options.columns, *(reader.columns for reader in readers.values())]
    return {*FIELDS_NAMED, *(plain_name(title) for m in mappings for title in m.values())}


def looks_like_quotes(table: Table, readers: Readers, options: QuoteOptions) -> bool:
    mappings = [options.columns, *(reader.columns for reader in readers.values())]
    telling = ("strike", "right", "call_symbol")
    titles = {plain_name(m[field]) for m in mappings for field in telling if field in m} - {"type"}
    names = titles.union(TIERS["strike"][0], TIERS["right"][0], TIERS["symbol"][0])
    return bool(names.intersection(table.names))


def recognise(table: Table, readers: Readers, options: QuoteOptions) -> Layout:
    _name_sides(table)
    name, reader, columns = _vendor(table, readers)
    by_hand = _by_hand(table, options)
    columns = {f: n for f, n in columns.items() if n not in by_hand.values()} | by_hand
    constants = _from_title(table, reader) | dict(options.constants)
    for field in options.constants:
        columns.pop(field, None)
    _add_usual(table, columns, constants)
    if not by_hand.keys().isdisjoint(["price", "call_price"]):
        columns = {f: n for f, n in columns.items() if _base(f) not in ("bid", "ask")}

    layout = Layout(name, reader, [], {}, list(table.titles))
    paired = "right" not in columns and any(f"call_{field}" in columns for field in _PRICES)
    for side in ("call", "put") if paired else ("",):
        fields = {f: n for f, n in columns.items() if f == _base(f) and not (side and f in SIDED)}
        if side:
            fields |= {_base(f): n for f, n in columns.items() if f.startswith(f"{side}_")}
        for field, value in (constants | ({"right": side} if side else {})).items():
            if field not in fields:
                fields[field] = len(layout.titles)
                layout.constants[len(layout.titles)] = value
                layout.titles.append(field)
        layout.sides.append(_complete(table, fields, side))
    return layout


def _base(field: str) -> str:
    return field.removeprefix("call_").removeprefix("put_")


def _name_sides(table: Table) -> None:
    """Where `Bid` comes once after `Calls` and again after `Puts`, call them apart."""
    names, side = list(table.names), ""
    if "calls" in names and "puts" in names:
        for n, name in enumerate(names):
            if name in ("calls", "puts"):
                side = name[:-1]
            elif name and names.count(name) == 2:
                table.names[n] = side + name


def _vendor(table: Table, readers: Readers) -> tuple[str, type[Reader], dict[str, int]]:
    """Of the layouts whose essential titles are all there, the one that explains the most."""
    best: tuple[str, type[Reader], dict[str, int]] = ("an unlisted layout", Reader, {})
    for name, reader in readers.items():
        names = {field: plain_name(title) for field, title in reader.columns.items()}
        absent = {_base(field) for field in names if names[field] not in table.names}
        if "price" in names and "bid" in names and not {"price", "bid"} <= absent:
            absent -= {"price"} if "bid" not in absent else {"bid", "ask"}
        essential = _ESSENTIAL if "expiry" in names else (*_ESSENTIAL, "symbol")
        if absent.intersection(essential):
            continue
        found = {f: table.position(names[f]) for f in names if names[f] in table.names}
        fitting = {f: n for f, n in found.items() if could_hold(f, table.examples(n))}
        priced = any(_base(field) in _PRICES for field in fitting)
        if priced and len(fitting) > len(best[2]):
            best = (f"the {name} layout", reader, fitting)
    return best


def _by_hand(table: Table, options: QuoteOptions) -> dict[str, int]:
    for field in (*options.columns, *options.constants):
        if field not in TIERS:
            plain = [known for known in TIERS if known == _base(known) or field != _base(field)]
            key = "columns" if field in options.columns else "constants"
            raise InputError(f"{key} has no field {field!r}; {suggest(field, plain)}")
    for field, title in options.columns.items():
        if plain_name(title) not in table.names:
            raise InputError(
                f"{table.name} has no column {title!r}, which columns.{field} names; "
                f"{suggest(title, [title.strip()[:30] for title in table.titles[:40]])}"
            )
    return {f: table.position(plain_name(title)) for f, title in options.columns.items()}


def _from_title(table: Table, reader: type[Reader]) -> dict[str, str]:
    text = table.preamble[:2000]
    found = {f: re.search(pattern, text, re.I) for f, pattern in reader.above_header.items()}
    return {field: match[1] for field, match in found.items() if match}


def _add_usual(table: Table, columns: dict[str, int], constants: Mapping[str, str]) -> None:
    """Find the remaining fields under their usual names."""
    candidates: dict[str, list[tuple[int, int]]] = {}
    for n, name in enumerate(table.names):
        for field, tier in FIELDS_NAMED.get(name, []):
            candidates.setdefault(field, []).append((tier, n))
    for field in (f for f in TIERS if f in candidates and f not in (*columns, *constants)):
        if _base(field) == "price" and any(re.search("bid|ask", name) for name in table.names):
            continue  # a last price must not stand in for quotes whose titles were not understood
        free = sorted(
            (tier, n)
            for tier, n in candidates[field]
            if n not in columns.values()
            and could_hold(field, table.examples(n))
            and not (field == "ticker" and _is_price(table, n))
        )
        if len(free) > 1 and free[0][0] == free[1][0] and _base(field) in _ESSENTIAL:
            table.position(table.names[free[0][1]])
            one, other = (table.titles[n].strip() for _, n in free[:2])
            if table.examples(free[0][1]) != table.examples(free[1][1]):
                raise InputError(
                    f"{table.name}: both {one!r} and {other!r} could be the {field}; choose with "
                    f"market.columns, as in columns: {{{field}: {one}}}"
                )
        if free:
            columns[field] = free[0][1]


def _is_price(table: Table, column: int) -> bool:
    return table.names[column] == "underlying" and could_hold("underlying", table.examples(column))


def _complete(table: Table, fields: dict[str, int], side: str) -> dict[str, int]:
    """The fields that will be read, if none that is needed is lacking."""
    one_price = "price" in fields and not ("bid" in fields and "ask" in fields)
    needed = ["time", *(() if "symbol" in fields else _CONTRACT)]
    needed += ["price"] if one_price else ["bid", "ask"]
    if lacking := [field for field in needed if field not in fields]:
        lacking = [f"{side}_{f}" if side and f in SIDED else f for f in lacking]
        remedy = f"map it with market.columns, as in columns: {{{lacking[0]}: TITLE}}"
        if lacking[0] in ("time", "expiry", "right"):
            remedy += f"; if all rows share one, write constants: {{{lacking[0]}: VALUE}}"
        raise InputError(
            f"{table.name} has no column {', '.join(map(repr, lacking))} ({table.header()}); "
            f"add or rename it, or {remedy}"
        )
    unused = {"bid", "ask"} if one_price else {"price"}
    if "underlying" in fields or not {"underlying_bid", "underlying_ask"} <= fields.keys():
        unused |= {"underlying_bid", "underlying_ask"}
    return {field: fields[field] for field in TIERS if field in fields and field not in unused}
