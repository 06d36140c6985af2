"""The plug-in that describes a vendor's layout, and the choice among such layouts."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from optsim.data.sources import DateOrder
from optsim.data.table import Table, plain_name
from optsim.errors import InputError
from optsim.plugin import Plugin

_REQUIRED = ("time", "expiry", "strike", "right")


class Reader(Plugin):
    """A layout of quote files with one contract a row, recognised by its header."""

    columns: ClassVar[Mapping[str, str]]
    """The vendor's title for each field. Case, spaces and punctuation do not count.

    Needed: `time`, `expiry`, `strike`, `right`, and `bid` with `ask` or else `price`. Optional:
    `root`, `symbol` (OSI, read for its root), `ticker` (the underlying's name), `underlying` (its
    price), `iv`, `delta`, `volume` and `open_interest`.
    """
    date_order: ClassVar[DateOrder | None] = None
    """How the vendor writes 01/02/2018, for a file in which no date shows it."""


class Layout(NamedTuple):
    name: str
    columns: dict[str, int]
    date_order: DateOrder | None


def vocabulary(readers: Mapping[str, type[Reader]]) -> set[str]:
    return {plain_name(title) for reader in readers.values() for title in reader.columns.values()}


def looks_like_quotes(table: Table, readers: Mapping[str, type[Reader]]) -> bool:
    titles = (r.columns.get(field, "") for r in readers.values() for field in ("strike", "right"))
    return any(plain_name(title) in table.names for title in titles if title)


def recognise(table: Table, readers: Mapping[str, type[Reader]]) -> Layout:
    """The layout that lacks the fewest needed columns, and among those explains the most."""

    def present(name: str) -> list[str]:
        columns = readers[name].columns
        return [field for field in columns if plain_name(columns[field]) in table.names]

    name = min(readers, key=lambda name: (len(_lacking(present(name))), -len(present(name))))
    reader, fields = readers[name], present(name)
    if lacking := _lacking(fields):
        titles = ", ".join(repr(reader.columns.get(field, field)) for field in lacking)
        raise InputError(
            f"{table.name} has no column {titles}, which the {name} layout needs "
            f"({table.header()}); add or rename it"
        )
    unused = {"price"} if "bid" in fields and "ask" in fields else {"bid", "ask"}
    if "root" in fields:
        unused.add("symbol")
    columns = {f: table.position(plain_name(reader.columns[f])) for f in fields if f not in unused}
    return Layout(name, columns, reader.date_order)


def _lacking(fields: list[str]) -> list[str]:
    needed = _REQUIRED if "price" in fields else (*_REQUIRED, "bid", "ask")
    return [field for field in needed if field not in fields]
