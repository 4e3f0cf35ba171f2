"""Keeps robot models and sphere fits in the cache."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from boundplanner_ros._support.cache import cache_entry, cache_key, cache_lock, source_key, write_whole

Result = TypeVar("Result")


def remembered(inputs: str, make: Callable[[], Result], module: str) -> Result:
    """What `make` returns, made once for each key `inputs` and each version of the code of `module`, its maker."""
    key = cache_key(inputs, np.__version__, source_key(module))
    path = cache_entry("robots", f"{key}.pickle")
    with cache_lock(f"robot-{key}"):
        with contextlib.suppress(Exception):  # A damaged file can raise anything; it is simply made again.
            return cast(Result, pickle.loads(path.read_bytes()))
        result = make()
        write_whole(path, pickle.dumps(result))
        return result
