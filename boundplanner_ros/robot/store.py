"""Keeps robot models and sphere fits in the user's cache folder."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from boundplanner_ros.cache import cache_folder, cache_key, cache_lock

Result = TypeVar("Result")

FITTING_CODE = ("robot/room.py", "robot/spheres.py", "robot/surfaces.py")
MODEL_CODE = (
    *FITTING_CODE,
    *(f"robot/{name}.py" for name in ("build", "home", "limits", "links", "ranges", "records", "self_pairs")),
    "robot/tool.py",
    "robot/urdf.py",
    "robot/wrist.py",
    "geometry/pose.py",
    "geometry/shapes.py",
)


def remembered(inputs: str, make: Callable[[], Result], code: tuple[str, ...] = MODEL_CODE) -> Result:
    """What `make` returns, made once for each key `inputs` and each version of the source files `code`."""
    package = Path(__file__).parents[1]
    key = cache_key(inputs, np.__version__, *((package / name).read_bytes() for name in code))
    path = cache_folder("robots") / f"{key}.pickle"
    with cache_lock(f"robot-{key}"):
        with contextlib.suppress(Exception):  # A damaged file can raise anything; it is simply made again.
            return cast(Result, pickle.loads(path.read_bytes()))
        result = make()
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(result))
        unfinished.replace(path)
        return result
