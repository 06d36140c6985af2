"""A scenario as written: its values, the line of each, and any overrides."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from glob import glob
from itertools import chain, groupby, takewhile
from pathlib import Path
from typing import Any

import yaml

from optsim.data.text import encoding_of
from optsim.foundation.errors import InputError
from optsim.foundation.validation import Key, SettingError, dotted, relative_to
from optsim.scenario.shipped import find_scenario

_LARGEST_FILE = 2_000_000  # bytes
_MOST_VALUES = 1_000_000  # once aliases are expanded; a long text counts as several
_DEEPEST = 50
_TABLES = (".csv", ".tsv", ".xls", ".xlsx", ".parquet")
_FOR_A_TOOL = re.compile(r"#[!:]|#\s*(yaml-language-server:|yamllint |vim:|-\*-)")


class _Loader(yaml.SafeLoader):
    """Safe YAML without the guesses of version 1.1.

    Dates, `010`, `9:30` and `no` stay text, and are read by the type of the key that they are for.
    """

    yaml_implicit_resolvers: dict[Any, list[Any]] = {}


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?(\d[\d_]*\.\d*|\.\d+)([eE][-+]?\d+)?|[-+]?\d+[eE][-+]?\d+",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(
        f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None
    )


@dataclass
class Document:
    """A scenario's values, with the line on which each was written."""

    values: dict[str, Any]
    path: Path | None = None
    lines: dict[Key, int] = field(default_factory=dict)
    overridden: list[Key] = field(default_factory=list)

    cite_keys: bool = True
    """False when the program wrote the scenario, so that its keys mean nothing to the user."""
    folder: Path = field(default_factory=Path.cwd)
    """What paths are relative to."""
    comment: str = ""
    """The comment lines that open the file, as paragraphs."""

    @property
    def source(self) -> Path | None:
        return self.path and self.folder / self.path.name

    def copy(self) -> "Document":
        return replace(self, values=_copy(self.values), overridden=list(self.overridden))

    def anchored(self, value: Any) -> Any:
        """A value in which the names of files beside the scenario have become absolute."""
        if isinstance(value, Mapping):
            return {key: self.anchored(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.anchored(item) for item in value]
        if not (isinstance(value, str) and "." in value):
            return value
        is_file = glob(re.sub(r":\w+$", "", value), root_dir=self.folder)  # noqa: PTH207
        return str(self.folder / value) if is_file else value

    @classmethod
    def read(cls, scenario: str | Path | Mapping[str, Any]) -> "Document":
        if isinstance(scenario, Mapping):
            return cls(_copy(scenario))
        path = find_scenario(scenario)
        if path.suffix.lower() in _TABLES:
            raise InputError(
                f"{path} is a table, not a scenario. For a broker's export, `optsim new scenario "
                f"NAME --positions {path}` writes one; quotes go under a scenario's `market`"
            )
        try:
            with path.open("rb") as file:
                raw = file.read(_LARGEST_FILE + 1)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
        if len(raw) > _LARGEST_FILE:
            raise InputError(
                f"{path} has over {_LARGEST_FILE:,} bytes, which is the limit for a scenario; "
                "name data files under market, and write long lists of orders as a strategy"
            )
        text = raw.decode(encoding_of(raw), errors="replace")
        values, lines = _parse(text.replace("\xa0", " ").rstrip("\x1a\0"), str(path))
        if not isinstance(values, dict):
            raise InputError(
                f"{path} is not a scenario, which has keys such as 'market' and 'strategies'; "
                "`optsim show option-writer` prints an example"
            )
        folder = path.absolute().parent.resolve()
        return cls(_copy(values), path, lines, folder=folder, comment=_opening_comment(text))

    def override(self, key_path: str, value: Any) -> None:
        """Set one value, as in `strategies.0.days`. A list's entries also go by their names."""
        holder: Any = self.values
        key: list[str | int] = []
        steps = self._steps(key_path)
        for step, following in zip(steps, [*steps[1:], None], strict=True):
            slot: Any = _index(holder, step, key_path) if isinstance(holder, list) else step
            key.append(slot)
            if following is None:
                holder[slot] = _copy(value)
                break
            inner = holder[slot] if isinstance(holder, list) else holder.get(slot)
            if inner is None or isinstance(inner, str):
                inner = holder[slot] = {} if inner is None else {"use": inner}
            if not isinstance(inner, dict | list):
                raise InputError(f"cannot set {key_path}: {dotted(tuple(key))} has no keys in it")
            holder = inner
        self.overridden.append(tuple(key))

    def _steps(self, key_path: str) -> list[str]:
        """A market's name may have a dot of its own, as BRK.B does."""
        markets = self.values.get("markets")
        for name in markets if isinstance(markets, dict) else ():
            if "." in str(name) and key_path.startswith(prefix := f"markets.{name}."):
                return ["markets", name, *key_path.removeprefix(prefix).split(".")]
        return key_path.split(".")

    @contextmanager
    def located(self) -> Iterator[None]:
        """Resolve paths against this file, and give errors at a key their line in it."""
        try:
            with relative_to(self.folder):
                yield
        except SettingError as error:
            lines = (f"{self._place(key)}: " * self.cite_keys + t for key, t in error.problems)
            raise InputError("\n".join(lines)) from None

    def _place(self, key: Key) -> str:
        name = str(self.path or "scenario")
        if any(key[: len(overridden)] == overridden for overridden in self.overridden):
            name += ", as overridden"
        elif known := [key[:n] for n in range(1, len(key) + 1) if key[:n] in self.lines]:
            name += f", line {self.lines[known[-1]]}"
        return f"{name}: {dotted(key)}" if key else name


def parse_value(text: str) -> Any:
    """The right-hand side of a `--set`."""
    return _parse(text, f"the value {text!r}")[0]


def _opening_comment(text: str) -> str:
    r"""Lines that are meant for an editor or another tool are left out, and so are rules.

    >>> _opening_comment("# One,\n# two.\n#\n# Three.\n\n# Not this.\nseed: 1")
    'One, two.\n\nThree.'
    """
    start = text.lstrip("\ufeff \r\n").removeprefix("---").lstrip()
    lines = takewhile(lambda line: line.startswith("#"), map(str.strip, start.splitlines()))
    words = (line.strip("#=").strip() for line in lines if not _FOR_A_TOOL.match(line))
    paragraphs = groupby(words, key=lambda line: bool(line.strip("-=*")))
    return "\n\n".join(" ".join(group) for has_words, group in paragraphs if has_words)


def _parse(text: str, name: str) -> tuple[Any, dict[Key, int]]:
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None, {}
        lines: dict[Key, int] = {}
        _measure(root, 0, {}, name)
        _walk(root, (), lines, name)
        return loader.construct_document(root), lines
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = "; ".join(filter(None, (error.context, error.problem)))
        raise InputError(
            f"{name}{line}: not valid YAML ({problem}); indent with spaces, close every bracket, "
            "and quote text that has ': ' in it or starts with '*'"
        ) from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:
        raise InputError(f"{name}: not valid YAML ({error}); save it as plain UTF-8 text") from None
    except RecursionError:
        raise _too_deep(name) from None


def _too_deep(name: str) -> InputError:
    return InputError(
        f"{name} is nested too deeply (the limit is {_DEEPEST} levels), or an alias refers to "
        "itself; flatten it"
    )


def _measure(node: yaml.Node, depth: int, sizes: dict[tuple[int, int], int], name: str) -> int:
    """How many values a node stands for, found without expanding its aliases."""
    if depth > _DEEPEST:
        raise _too_deep(name)
    if isinstance(node, yaml.ScalarNode):
        return 1 + len(node.value) // 100
    if (id(node), depth) not in sizes:
        is_mapping = isinstance(node, yaml.MappingNode)
        children = chain.from_iterable(node.value) if is_mapping else node.value
        size = 1 + sum(_measure(child, depth + 1, sizes, name) for child in children)
        if size > _MOST_VALUES:
            raise InputError(
                f"{name} expands to over {_MOST_VALUES:,} values, which is the limit; use fewer "
                "aliases"
            )
        sizes[id(node), depth] = size
    return sizes[id(node), depth]


def _walk(node: yaml.Node, key: Key, lines: dict[Key, int], name: str) -> None:
    """Note each key's line. YAML would let a repeated key silently replace the first."""
    children: list[tuple[str | int, yaml.Node, yaml.Node]] = []
    if isinstance(node, yaml.MappingNode):
        children = [(str(label.value), label, value) for label, value in node.value]
    elif isinstance(node, yaml.SequenceNode):
        children = [(number, item, item) for number, item in enumerate(node.value)]
    for step, marker, child in children:
        line, inner = marker.start_mark.line + 1, (*key, step)
        if inner in lines:
            raise InputError(
                f"{name}, line {line}: {dotted(inner)} is already given on line {lines[inner]}; "
                "keep one"
            )
        lines[inner] = line
        _walk(child, inner, lines, name)


def _copy(value: Any) -> Any:
    """Copy the structure and not what it holds, so that an override changes one place only."""
    if isinstance(value, Mapping):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list | tuple) else value


def _index(entries: list[Any], step: str, key_path: str) -> int:
    names = [
        str(entry.get("name", entry.get("use")) if isinstance(entry, dict) else entry)
        for entry in entries
    ]
    if step.isdecimal() and int(step) < len(entries):
        return int(step)
    if step in names:
        return names.index(step)
    raise InputError(
        f"cannot set {key_path}: the list has no entry {step!r}; use a number from 0 to "
        f"{len(entries) - 1}, or a name"
    )
