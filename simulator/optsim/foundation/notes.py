"""What a run has to say beside its numbers: warnings, data quality, inputs and the log."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

from loguru import logger

from optsim.foundation.errors import InputError
from optsim.instruments.time import stamp

logger.disable("optsim")


Entry = tuple[int | None, str, str | Callable[[], str]]
"""The simulated time, the level and the message. A heading has no level."""


class _OnlyAskingError(Exception):
    """Stops a message that was sent only to see if it would be heard."""


def log_lines(entries: Iterable[Entry]) -> Iterator[str]:
    for now, level, message in entries:
        yield f"{_when(now):16} {level:7} {_text(message)}" if level else _text(message)


def _when(now: int | None) -> str:
    return "set-up" if now is None else stamp(now)


def _text(message: str | Callable[[], str]) -> str:
    return message if isinstance(message, str) else message()


def _likeness(kind: object) -> str:
    return re.sub(r"[\d,.:-]+", "#", str(kind))


@dataclass
class Notes:
    """The warnings, assumptions and log of one run."""

    strict: bool = False
    now: int | None = None
    """The simulated time, which log records carry."""
    rows_read: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    """Where the first row skipped for each reason is."""
    missing_sessions: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)
    """Those of the log. They are put into words only if someone reads them."""
    first_of_kind: dict[object, str] = field(default_factory=dict)
    repeats: Counter[object] = field(default_factory=Counter)
    markets: set[str] = field(default_factory=set)
    """The names with which a warning about one of several markets begins."""

    def log(self, message: str | Callable[[], str], level: str = "INFO") -> None:
        self.entries.append((self.now, level, message))
        if self._is_heard:
            logger.log(level, "{}", _text(message), simulated_time=_when(self.now))

    @cached_property
    def _is_heard(self) -> bool:
        """Whether loguru passes any of our messages on, which it shows by asking for one's text."""

        def refuse() -> str:
            raise _OnlyAskingError

        try:
            logger.opt(lazy=True).critical("{}", refuse)
        except _OnlyAskingError:
            return True
        return False

    def warn(self, message: str, kind: object = None) -> None:
        """Warnings of one `kind` are shown once, with a count. The log has them all."""
        self._refuse_if_strict(message)
        kind = kind or message
        if self.first_of_kind.get(kind) != message:
            self.log(message, "WARNING")
        if kind is not message:
            self.repeats[kind] += 1
        self.first_of_kind.setdefault(kind, message)

    def skip(self, reason: str, rows: int, example: str) -> None:
        self._refuse_if_strict(f"a row would be skipped as {reason} ({example})")
        self.skipped[reason] += rows
        self.examples.setdefault(reason, example)

    def assume(self, assumption: str) -> None:
        if assumption not in self.assumptions:
            self.assumptions.append(assumption)
            self.log(assumption)

    def about(self, market: str) -> "Notes":
        """The same notes, for one of several markets: its warnings and log lines name it."""
        self.markets.add(market)
        return _About(self, market)

    def digest(self, path: Path) -> None:
        with path.open("rb") as file:
            self.digests[str(path)] = "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()

    @property
    def warnings(self) -> list[str]:
        skips = [
            f"Skipped {rows:,} row{'s' * (rows > 1)}: {reason} (first at {self.examples[reason]})"
            for reason, rows in self.skipped.items()
        ]
        return skips + self._joined(
            message + (f" (and {self.repeats[kind] - 1:,} more like it)" * (self.repeats[kind] > 1))
            for kind, message in self.first_of_kind.items()
        )

    def _joined(self, warnings: Iterable[str]) -> list[str]:
        """What is said of several markets in the same words is said once, with all their names."""
        about: dict[tuple[bool, str], list[str]] = {}
        for warning in warnings:
            name, _, text = warning.partition(": ")
            is_named = name in self.markets
            about.setdefault((is_named, text if is_named else warning), []).append(name)
        return [
            f"{', '.join(names)}: " * is_named + text for (is_named, text), names in about.items()
        ]

    def warnings_by_kind(self) -> list[tuple[str, str]]:
        """The first warning of each kind, with a key that is the same in runs that are alike."""
        return [(_likeness(kind), text) for kind, text in self.first_of_kind.items()]

    def absorb(self, other: "Notes", label: str) -> None:
        """Take in the log of a variant of this run, and the kinds of warning that only it gave."""
        self.entries += [(None, "", f"--- {label}"), *other.entries]
        known = set(map(_likeness, self.first_of_kind))
        for kind, text in other.first_of_kind.items():
            if (alike := _likeness(kind)) not in known:
                self.repeats["variant", alike] += other.repeats[kind] or 1
                self.first_of_kind.setdefault(("variant", alike), f"{label}: {text}")

    def _refuse_if_strict(self, message: str) -> None:
        if self.strict:
            raise InputError(f"{message}\nThis warning is an error because the run is strict.")


class _About(Notes):
    """It shares every field with the notes that it was made from."""

    __slots__ = ("_market", "_notes")

    def __init__(self, notes: Notes, market: str) -> None:
        self.__dict__, self._notes, self._market = notes.__dict__, notes, market

    def log(self, message: str | Callable[[], str], level: str = "INFO") -> None:
        self._notes.log(partial(_named, self._market, message), level)

    def warn(self, message: str, kind: object = None) -> None:
        self._notes.warn(_named(self._market, message), kind and (self._market, kind))

    def assume(self, assumption: str) -> None:
        self._notes.assume(assumption)


def _named(market: str, message: str | Callable[[], str]) -> str:
    return f"{market}: {_text(message)}"
