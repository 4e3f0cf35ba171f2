"""Decorators for numba kernels, cached in the user's cache folder."""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from boundplanner_ros.cache import cache_folder, cache_key, cache_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# numba compiles a kernel anew for each constant that another kernel passes to it. These hide the constant.
any_int = cast(Callable[[int], int], np.int64)
any_bool = cast(Callable[[bool], bool], np.bool_)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call. Division by zero gives infinity or NaN, as in numpy."""
    return _compiled(function, allocates=True)


def lean_kernel(function: Function) -> Function:
    """As `kernel`, for a function that neither makes nor returns an array. It is spared reference counting."""
    return _compiled(function, allocates=False)


def _compiled(function: Function, allocates: bool) -> Function:
    key = _module_key(function.__module__)
    # numba reads its cache folder when it decorates, so other users of numba keep theirs.
    usual_folder = vars(numba.config)["CACHE_DIR"]
    vars(numba.config)["CACHE_DIR"] = str(cache_folder("kernels") / key)
    try:
        options: dict[str, Any] = {"_nrt": allocates, "no_cfunc_wrapper": True, "error_model": "numpy"}
        dispatcher: Any = numba.njit(cache=True, nogil=True, **options)(function)
    finally:
        vars(numba.config)["CACHE_DIR"] = usual_folder
    if hasattr(dispatcher, "compile"):  # not with NUMBA_DISABLE_JIT
        dispatcher.compile = functools.partial(_compile_in_turn, dispatcher.compile, f"{key}-{function.__name__}")
    return cast(Function, dispatcher)


def _compile_in_turn(compile_or_load: Callable[[Any], Any], name: str, signature: Any) -> Any:
    """A second process waits and then loads. Locks nest in call order, so they cannot deadlock."""
    with cache_lock(name):
        return compile_or_load(signature)


@functools.cache
def _module_key(module: str) -> str:
    """numba notices changes to a kernel's own file only, so the key also covers the kernels that it imports."""
    source = _source(module)
    imported = re.findall(r"^from (boundplanner_ros[\w.]+) import", source, re.MULTILINE)
    compiled_in = [name for name in imported if re.search(r"^@\w*kernel|NamedTuple\)", _source(name), re.MULTILINE)]
    return cache_key(numba.__version__, sys.version, _source(__name__), source, *map(_module_key, compiled_in))


@functools.cache
def _source(module: str) -> str:
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).read_text(encoding="utf-8") if file else ""


class _Progress(event.Listener):
    """Names each outermost kernel of ours as it is compiled. Loading from the cache is silent."""

    depth = 0

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if self.depth == 0 and function.__module__.startswith("boundplanner_ros"):
            print(f"Compiling kernel {function.__name__.strip('_')} (first run only)", file=sys.stderr, flush=True)
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth -= 1


event.register("numba:compile", _Progress())
