"""Making sure that a plant's file gets the modules beside it, and no others of the same name."""

import ast
import importlib.util
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from certcbf.errors import InputError


def require_own_neighbours(path: Path, source: str) -> None:
    """The file's folder must be on `sys.path` already.

    A process has one module of each name, so another plant's `params` would silently stand in.
    Import statements are followed through the neighbours, inside functions too.
    """
    pending: list[str | bytes] = [source]
    seen: set[str] = set()
    while pending:
        for name in sorted(_imported(pending.pop()) - seen):
            seen.add(name)
            own = _place(PathFinder.find_spec(name, [str(path.parent)]))
            if own is None:
                continue
            files = [own] if own.is_file() else list(own.rglob("*.py"))
            if files and (used := _in_use(name)) != own:
                raise InputError(
                    f"{path} needs {own}, but here `import {name}` gives "
                    f"{used or 'another module'}. Rename one of them, or start a new process in "
                    f"{path.parent}"
                )
            pending += [file.read_bytes() for file in files if file.suffix == ".py"]


def _imported(source: str | bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        # Running it reports the fault, with its line.
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return {name.partition(".")[0] for name in names}


def _in_use(name: str) -> Path | None:
    try:
        return _place(importlib.util.find_spec(name))
    except ValueError:
        return None


def _place(spec: ModuleSpec | None) -> Path | None:
    """A module's file, or a package's folder."""
    if spec is None:
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.has_location and spec.origin)
    return Path(place).resolve() if place else None
