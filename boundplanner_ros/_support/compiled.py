"""Decorators for numba kernels, cached in the user's cache folder.

This is the one module that reaches into numba: for its cache folder, and to spare kernels reference counting.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.options import DefaultOptions

from boundplanner_ros._support.cache import cache_folder, cache_key, cache_lock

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
    _read(function.__code__.co_filename)  # Now, so that a later edit cannot give this code the edited file's key.
    options: dict[str, Any] = {"no_cfunc_wrapper": True, "error_model": "numpy"}
    if hasattr(DefaultOptions, "_nrt"):  # Undocumented. A numba without it counts references always, which is slower.
        options["_nrt"] = allocates
    dispatcher: Any = numba.njit(nogil=True, **options)(function)
    if hasattr(dispatcher, "compile"):  # not with NUMBA_DISABLE_JIT
        dispatcher.compile = functools.partial(_compile_in_turn, dispatcher, dispatcher.compile)
    return cast(Function, dispatcher)


def _compile_in_turn(dispatcher: Any, compile_or_load: Callable[[Any], Any], signature: Any) -> Any:
    """A second process waits and then loads. Locks nest in call order, so they cannot deadlock."""
    key = kernel_key(dispatcher.py_func)
    with cache_lock(key):
        if not dispatcher.signatures:
            # numba reads its cache folder at this call, so other users of numba keep theirs.
            usual_folder = vars(numba.config)["CACHE_DIR"]
            vars(numba.config)["CACHE_DIR"] = str(cache_folder("kernels") / key)
            try:
                dispatcher.enable_caching()
            finally:
                vars(numba.config)["CACHE_DIR"] = usual_folder
        return compile_or_load(signature)


@functools.cache
def kernel_key(function: Callable[..., Any]) -> str:
    """Changes with all that is compiled into a kernel: its own source, and each kernel and constant that it names.

    numba itself notices changes to a kernel's own file only. Names are followed to their values, so it does not matter
    how they were imported.
    """
    names = sorted(_names(function.__code__))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [value for value in values if isinstance(value, ModuleType)]
    values += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    parts = [_fingerprint(value) for value in values if getattr(value, "py_func", None) is not function]
    sources = _read(__file__), _read(function.__code__.co_filename)
    return cache_key(numba.__version__, sys.version, function.__qualname__, *sources, *parts)


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _fingerprint(value: Any) -> str | bytes:
    if hasattr(value, "py_func"):
        return kernel_key(value.py_func)
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if isinstance(value, int | float | str | tuple | np.dtype | np.generic):
        return repr(value)
    return repr([getattr(value, name, None) for name in ("__module__", "__name__", "_fields")])


@functools.cache
def _read(file: str) -> bytes:
    return Path(file).read_bytes()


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
