"""The Python files that a scenario names: running them, and taking them to another machine."""

import hashlib
import re
import sys
import tempfile
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType

from optsim.foundation.errors import InputError, blame


def with_neighbours(files: Iterable[Path]) -> dict[str, bytes]:
    """The text of these, and of the files beside them that they import, at any remove."""
    sources, waiting = {}, list(files)
    while waiting:
        if str(path := waiting.pop()) not in sources:
            text = sources[str(path)] = path.read_bytes()
            imports = b" ".join(re.findall(rb"\b(?:import|from)\s[^\n]*", text))
            named = set(re.findall(rb"\w+", imports))
            waiting += [x for x in sorted(path.parent.glob("*.py")) if x.stem.encode() in named]
    return sources


def unpacked(sources: Mapping[str, bytes], folder: Path) -> Path:
    """A scratch copy of a folder's files, for a worker that does not have them."""
    files = tuple(
        (Path(name).name, text) for name, text in sources.items() if Path(name).parent == folder
    )
    return Path(_scratch_folder(files).name)


@cache
def _scratch_folder(files: tuple[tuple[str, bytes], ...]) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="optsim-plugins-")
    for name, text in files:
        Path(folder.name, name).write_bytes(text)
        # A worker outlives a sweep, and may hold an earlier version of this neighbour.
        loaded = getattr(sys.modules.get(Path(name).stem), "__file__", None) or ""
        if "optsim-plugins-" in loaded:
            del sys.modules[Path(name).stem]
    return folder


def run_module(path: Path, text: bytes, neighbours: Path) -> ModuleType:
    """Run a file as a module, from its text and not from a cache. It may import its neighbours."""
    module = ModuleType(f"optsim_local_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(neighbours))
    try:
        exec(compile(text, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path.name} failed to load: {blame(error)}") from None
    finally:
        sys.path.remove(str(neighbours))
    return module
