"""From a file to its batches: the layout, the order of day and month, and the strikes' scale."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from optsim.data import evidence
from optsim.data.batches import Batch
from optsim.data.cells import CATEGORY, NUMBER, TEXT
from optsim.data.layout import Layout, Readers, known_names, looks_like_quotes, recognise
from optsim.data.reader import Reader
from optsim.data.sources import QuoteOptions, Source
from optsim.data.table import Table, note_digest, open_tables
from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes
from optsim.instruments.dates import assumption_about
from optsim.instruments.time import day_of

Closes = pd.Series | None
"""The underlying's prices by day number, if they are known from elsewhere."""

_TYPES = dict.fromkeys(("time", "clock", "expiry", "right", "root", "ticker"), CATEGORY)
_TYPES["symbol"] = TEXT


def read_batches(
    source: Source, readers: Readers, options: QuoteOptions, notes: Notes, spot: Closes = None
) -> Iterator[Batch]:
    """The option rows of a file. `spot` helps to tell the strikes' scale."""
    names = known_names(readers, options)
    tables = open_tables(source, names, options.decimal, options.sheet)
    wanted = [table for table in tables if looks_like_quotes(table, readers, options)] or tables
    with ThreadPoolExecutor(1) as pool:
        digest = pool.submit(note_digest, source, notes)
        for table in tables:
            if table in wanted:
                yield from _batches(table, recognise(table, readers, options), options, notes, spot)
            else:
                notes.warn(f"{table.name} holds no option quotes and is passed over", "no quotes")
        digest.result()


def _batches(
    table: Table, layout: Layout, options: QuoteOptions, notes: Notes, spot: Closes
) -> Iterator[Batch]:
    notes.assume(layout.describe())
    fields = layout.sides[0]
    for field in ("time", "expiry"):
        if field in fields and (text := assumption_about(table.examples(fields[field]))):
            notes.assume(text)
    columns = {n: _TYPES.get(f, NUMBER) for side in layout.sides for f, n in side.items()}
    order, scale = options.date_order, options.strike_scale
    in_file = {n: kind for n, kind in columns.items() if n not in layout.constants}
    for number, cells in enumerate(table.chunks(in_file)):
        cells.titles = layout.titles
        for n, value in layout.constants.items():
            is_number = columns.get(n) == NUMBER and re.fullmatch(r"\d+(\.\d+)?", value)
            cells.columns[n] = pa.repeat(float(value) if is_number else value, len(cells))
        if not (number or order):
            order = evidence.date_order(table, cells, fields, layout.reader.date_order)
            if order:
                notes.assume(f"Dates like 01/02/2018 are read {order.replace('_', ' ')}")
        for side in layout.sides:
            batch = Batch(replace(cells, columns=dict(cells.columns)), side, order)
            batch.drop_futures(notes)
            if len(batch):
                batch.strike_scale = scale = scale or _scale(batch, layout.reader, notes, spot)
                yield batch


def _scale(batch: Batch, reader: type[Reader], notes: Notes, spot: Closes) -> float:
    """An unlisted layout may have strikes in thousandths too, but is believed if nothing says."""
    unlisted = reader is Reader
    scale = 1000 if unlisted else reader.strike_scale
    if scale == 1 or "strike" not in batch.fields:
        return 1
    day = day_of(batch.moments()[1][0])
    level = np.nan if spot is None else spot.loc[day - 30 : day].median()
    found = evidence.strike_scale(batch.scale_evidence(), scale, level)
    if found is None and not unlisted:
        raise InputError(
            f"{batch.cells.source}: nothing shows whether the strikes are as written or {scale:g} "
            f"times too large, as this vendor writes them; set strike_scale to 1 or {scale:g}"
        )
    if found is not None and (found[0] != 1 or not unlisted):
        read = "taken as written" if found[0] == 1 else f"divided by {scale:g}"
        notes.assume(f"Strikes are {read}, going by {found[1]}")
    return 1 if found is None else found[0]
