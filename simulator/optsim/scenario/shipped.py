"""The scenarios that come with the install."""

from pathlib import Path

from optsim.errors import InputError, suggest


def shipped() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "scenarios"
    if not folder.is_dir():
        folder = package.parents[1] / "scenarios"  # in a checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def headline(path: Path) -> str:
    """A shipped scenario's first line is a comment that says what it is."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def find_scenario(name: str | Path) -> Path:
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if str(name) in shipped():
        return shipped()[str(name)]
    hint = suggest(name, [*shipped(), *map(str, path.parent.glob("*.y*ml"))])
    remedy = hint if hint.endswith("?") else "`optsim list` shows the shipped ones"
    raise InputError(f"{name} is neither a scenario file nor a shipped scenario; {remedy}")
