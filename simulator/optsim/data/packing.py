"""Columns of quotes in about half the room, with nothing lost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optsim.data.rows import Rows, concatenate, run_lengths

_REPEATED = ("time", "underlying")
_LARGEST_NARROW = 1e30
_LEAST_RUN = 4


class Packed(NamedTuple):
    """`values`, each repeated `counts` times if that is given, and perhaps of a narrower type."""

    values: NDArray[Any]
    counts: NDArray[Any] | None
    kind: np.dtype[Any]

    @property
    def size(self) -> int:
        return self.values.nbytes + (0 if self.counts is None else self.counts.nbytes)


def packed(rows: Rows) -> dict[str, Packed]:
    return {name: _pack(name, column) for name, column in rows.items()}


def unpacked(parts: Sequence[dict[str, Packed]]) -> Rows:
    """Several parts, joined."""
    if any(part.keys() != parts[0].keys() for part in parts):
        return concatenate([unpacked([part]) for part in parts])
    return {name: _join([part[name] for part in parts]) for name in parts[0]}


def _join(columns: list[Packed]) -> NDArray[Any]:
    counts = [column.counts for column in columns if column.counts is not None]
    if len(counts) == len(columns):
        return np.concatenate([column.values for column in columns]).repeat(np.concatenate(counts))
    plain = [values if counts is None else values.repeat(counts) for values, counts, _ in columns]
    return np.concatenate(plain, dtype=columns[0].kind)


def _pack(name: str, column: NDArray[Any]) -> Packed:
    if name in _REPEATED:
        starts, lengths = run_lengths(column)
        if len(starts) * _LEAST_RUN <= len(column):
            return Packed(column[starts], lengths, column.dtype)
    elif name == "series":
        return Packed(column.astype(np.int32), None, column.dtype)
    elif name == "strike" and column.max() < _LARGEST_NARROW:
        narrow = column.astype(np.float32)
        if (narrow == column).all():
            return Packed(narrow, None, column.dtype)
    return Packed(column, None, column.dtype)
