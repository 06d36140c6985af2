"""The runs that a sweep has finished, kept on disk so that it can resume."""

import json
import os
from contextlib import suppress
from pathlib import Path

from optsim.experiments.sweep.worker import Record
from optsim.foundation.errors import InputError, naming

FILE = "sweep-progress.jsonl"
_HEADER = b'{"optsim_sweep": 1}\n'


class Journal:
    """One line a run, under a digest of its inputs, so a changed scenario reuses nothing stale."""

    def __init__(self, folder: Path | None) -> None:
        self.records: dict[str, Record] = {}
        self._path = None if folder is None else folder / FILE
        if self._path is None or not self._path.exists():
            return
        content = self._path.read_bytes()
        if not _HEADER.startswith(content[: len(_HEADER)]):
            raise InputError(f"{self._path} is not a sweep's; move it, or choose another folder")
        for line in content.splitlines()[1:]:
            with suppress(ValueError, KeyError, TypeError):  # the line on which a sweep was killed
                entry = json.loads(line)
                self.records[entry["key"]] = entry["record"]

    def add(self, key: str, record: Record) -> None:
        self.records[key] = record
        if self._path is None:
            return
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with naming(self._path), self._path.open("ab") as file:
            line = json.dumps({"key": key, "record": record}).encode()
            file.write(_HEADER[file.tell() :] + b"\n" + line)
            file.flush()
            os.fsync(file.fileno())

    def discard(self) -> None:
        if self._path is not None:
            self._path.unlink(missing_ok=True)
