"""Decorators for numba kernels, which are kept in the cache.

This is the one module that reaches into numba: to keep kernels under names that hold wherever the package is installed,
and to spare them reference counting and the wrappers that they do not need.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event, serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.options import DefaultOptions
from numba.core.registry import CPUDispatcher

from boundplanner_ros._support.cache import cache_entry, cache_key, cache_lock, write_whole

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
    if vars(numba.config)["DISABLE_JIT"]:
        return function
    _read(function.__code__.co_filename)  # Now, so that a later edit cannot give this code the edited file's key.
    options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    if hasattr(DefaultOptions, "_nrt"):  # Undocumented. A numba without it counts references always, which is slower.
        options["_nrt"] = allocates
    callee = _Kernel(function, options | {"no_cpython_wrapper": True})
    return cast(Function, _Kernel(function, options, callee))


class _Kernel(CPUDispatcher):
    """A function that is compiled, or loaded, for each signature that it is called with.

    Other kernels call its `callee` instead. That lacks the wrapper for Python, which can take longer to compile than
    the function, and which most kernels never need.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], callee: _Kernel | None = None) -> None:
        self._callee = self if callee is None else callee
        super().__init__(function, targetoptions=options)
        self._cache = _Store(function, repr(options))

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)

    def compile(self, sig: Any) -> Any:
        """A second process waits and then loads. Locks nest in call order, so they cannot deadlock."""
        with cache_lock(self._cache.key), _garbage_kept():
            return super().compile(sig)


class _Store(NullCache):
    """A kernel's machine code, in one file for each signature and kind of processor."""

    def __init__(self, function: Callable[..., Any], options: str) -> None:
        self._function = function
        self._options = options

    @property
    def key(self) -> str:
        return cache_key(kernel_key(self._function), self._options)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            parts = pickle.loads(self._file(sig, target_context).read_bytes())
        except Exception:  # A damaged file can raise anything; it is simply made again.
            return None
        return CompileResult._rebuild(target_context, *parts)  # noqa: SLF001

    def save_overload(self, sig: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # Those are addresses in this process.
            write_whole(self._file(sig, result.target_context), serialize.dumps(result._reduce()))  # noqa: SLF001

    def _file(self, signature: Any, context: Any) -> Path:
        arguments = map(_layout, sigutils.normalize_signature(signature)[0])
        key = cache_key(self.key, repr(context.codegen().magic_tuple()), *arguments)
        return cache_entry("kernels", f"{self._function.__name__}-{key}.pickle")


def _layout(argument: Any) -> str:
    """An argument's numba type, with the order of each named tuple's fields, which its name leaves out."""
    members = getattr(argument, "types", ())
    return repr([str(argument), _fingerprint(getattr(argument, "instance_class", None)), *map(_layout, members)])


@contextlib.contextmanager
def _garbage_kept() -> Iterator[None]:
    """numba makes millions of objects, and searching them for garbage would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@functools.cache
def kernel_key(function: Callable[..., Any]) -> str:
    """Changes with all that is compiled into a kernel: its own source, and each kernel and constant that it names.

    Names are followed to their values, so it does not matter how they were imported.
    """
    names = sorted(_names(function.__code__))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [value for value in values if isinstance(value, ModuleType)]
    values += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    parts = [_fingerprint(value) for value in values if getattr(value, "py_func", None) is not function]
    sources = _read(__file__), _read(function.__code__.co_filename)
    return cache_key(numba.__version__, repr(sys.version_info[:2]), function.__qualname__, *sources, *parts)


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
