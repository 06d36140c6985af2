"""Writing an output folder so that nothing is lost and nothing half-done looks done.

A folder is complete when it has a `summary.json` that says so. That file lists the others, leaves
first when a result is replaced, and arrives last.
"""

import itertools
import json
import os
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from optsim.errors import InputError

SUMMARY = "summary.json"
_ALWAYS = (SUMMARY, "report.html", "scenario.yaml", "run.log")


def check(folder: Path, names: Collection[str] = ()) -> None:
    """Refuse a folder that cannot be written, or in which a file of these names is not ours."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so results cannot go there; choose another folder")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing} cannot be written to; choose another folder for the results")
    ours = files_of(_summary(folder))
    for name in (*_ALWAYS, *names):
        if name not in ours and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is not part of an optsim result and would be overwritten; "
                "choose another folder, or move that file"
            )


def save(folder: Path, files: Mapping[str, bytes], summary: bytes, *, complete: bool) -> Path:
    """An earlier result moves to `earlier/N`. A failed run never displaces a complete one."""
    check(folder, files)
    earlier = _summary(folder)
    if earlier.get("complete") and not complete:
        folder, earlier = _unused(folder / "failed"), {}
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as staging:
        for name, content in {**files, SUMMARY: summary}.items():
            Path(staging, name).write_bytes(content)
        moves = [(Path(staging, name), folder / name) for name in (*files, SUMMARY)]
        if earlier:
            shelf = _unused(folder / "earlier")
            shelf.mkdir(parents=True)
            present = [name for name in files_of(earlier) if (folder / name).exists()]
            moves = [(folder / name, shelf / name) for name in present] + moves
        _move_all(moves)
    return folder


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """All of the moves or, if one fails or is interrupted, none."""
    started = []
    try:
        for source, target in moves:
            started.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(started):
            if not source.exists():
                target.rename(source)
        raise


def _summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return summary if "optsim" in summary["versions"] and summary["files"] else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def files_of(summary: Mapping[str, Any]) -> list[str]:
    names = [SUMMARY, *summary["files"]] if summary else []
    return [name for name in names if name == Path(name).name and name != ".."]


def _unused(parent: Path) -> Path:
    return next(parent / str(n) for n in itertools.count(1) if not (parent / str(n)).exists())
