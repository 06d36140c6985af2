"""The scenarios that come with the install."""

import re
from collections.abc import Collection
from pathlib import Path

from optsim.foundation.errors import InputError, suggest

COMMANDS = {name: name for name in ("compare", "stress", "sweep", "study")} | {"strategies": "run"}


def command_for(sections: Collection[str]) -> str:
    """The command for which a scenario with these top-level keys was written."""
    return next((command for section, command in COMMANDS.items() if section in sections), "run")


def shipped() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "scenarios"
    if not folder.is_dir():
        folder = package.parents[1] / "scenarios"  # in a checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def headline(path: Path) -> str:
    """A shipped scenario's command, and its first line: a comment that says what it is."""
    text = path.read_text(encoding="utf-8")
    command = command_for(re.findall(r"^(\w+):", text, re.MULTILINE))
    return f"{command:8} {text.splitlines()[0].lstrip('# ')}"


def find_scenario(name: str | Path) -> Path:
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if str(name) in shipped():
        return shipped()[str(name)]
    hint = suggest(name, [*shipped(), *map(str, path.parent.glob("*.y*ml"))])
    remedy = hint if hint.endswith("?") else "`optsim list` shows the shipped ones"
    raise InputError(f"{name} is neither a scenario file nor a shipped scenario; {remedy}")
