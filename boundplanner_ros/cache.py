"""The user's cache folder, which holds compiled kernels, solvers, body models and mesh parts."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from filelock import BaseFileLock, FileLock


def cache_folder(kind: str) -> Path:
    """The folder for one kind of cached thing, created if it is missing."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("BOUNDPLANNER_CACHE") or user_cache / "boundplanner_ros") / kind
    folder.mkdir(parents=True, exist_ok=True)
    return folder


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
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(content)
        draft.replace(path)
    return path


def cache_lock(name: str) -> BaseFileLock:
    """A lock between processes, which the system releases if its holder is killed."""
    return FileLock(cache_folder("locks") / f"{name}.lock")
