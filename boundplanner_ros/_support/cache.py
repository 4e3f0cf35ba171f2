"""The user's cache folder, which holds compiled kernels, solvers, body models and mesh parts, and the install's own."""

from __future__ import annotations

import functools
import hashlib
import os
import re
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

from filelock import BaseFileLock, FileLock

_PACKAGE = __name__.partition(".")[0]
_ROOT = Path(__file__).absolute().parents[2]

INSTALLED = _ROOT / _PACKAGE / "_compiled"
"""A cache folder that the installation fills, for all of its users."""


def cache_folder(kind: str) -> Path:
    """The folder for one kind of cached thing, created if it is missing."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("BOUNDPLANNER_CACHE") or user_cache / "boundplanner_ros") / kind
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def cache_entry(kind: str, name: str) -> Path:
    """The file of this name that came with the install, or else its place in the user's cache."""
    installed = INSTALLED / kind / name
    return installed if installed.is_file() else cache_folder(kind) / name


def write_whole(path: Path, content: bytes) -> None:
    """Writes a file so that it appears whole or not at all."""
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_bytes(content)
    draft.replace(path)


def cache_key(*inputs: str | bytes) -> str:
    """A short name that changes whenever any of `inputs` does."""
    digest = hashlib.sha256()
    for item in inputs:
        digest.update(hashlib.sha256(item.encode() if isinstance(item, str) else item).digest())
    return digest.hexdigest()[:20]


def cached_file(kind: str, content: bytes, suffix: str) -> Path:
    """A file with this content and named by it, for another program to read. It appears whole or not at all."""
    path = cache_folder(kind) / f"{cache_key(content)}{suffix}"
    if not path.is_file():
        write_whole(path, content)
    return path


@functools.cache
def source_key(module: str) -> str:
    """A key that changes with the source of one of our modules, and of all of ours that it imports in any way.

    Nothing is imported for it, since a cached result is there to spare the import of slow libraries.
    """
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        stem = _ROOT.joinpath(*name.split("."))
        file = next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)
        if file is not None and name.partition(".")[0] == _PACKAGE and name not in sources:
            sources[name] = file.read_bytes()
            pending += _imported(sources[name].decode(), ".".join(file.relative_to(_ROOT).parts[:-1]))
    return cache_key(*(sources[name] for name in sorted(sources)))


def _imported(source: str, package: str) -> Iterator[str]:
    """Every name that an import statement in `source` may mean a module by."""
    for origin, names in re.findall(r"^ *(?:from (\S+) )?import (\([^)]*\)|.*)", source, re.MULTILINE):
        origin = resolve_name(origin, package) if origin else ""
        yield origin or "-"
        yield from (f"{origin}.{name}" if origin else name for name in re.findall(r"[\w.]+", names))


def cache_lock(name: str) -> BaseFileLock:
    """A lock between processes, which the system releases if its holder is killed."""
    return FileLock(cache_folder("locks") / f"{name}.lock")
