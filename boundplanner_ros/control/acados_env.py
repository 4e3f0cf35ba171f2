"""Finds acados: the user's own if ACADOS_SOURCE_DIR is set, otherwise the copy that pip installed with the package."""

from __future__ import annotations

import ctypes
import importlib
import os
import sys
from pathlib import Path
from types import ModuleType

from boundplanner_ros.errors import BuildError

_BUNDLED = Path(__file__).absolute().parents[1] / "_acados" / "install"

# Each needs only those before it. The QP solvers between HPIPM and acados depend on how acados was built.
_LIBRARIES = ("blasfeo", "hpipm", "qpOASES_e", "qdldl", "osqp", "daqp", "acados")


def acados_folder() -> Path:
    """The folder that holds acados's `include` and `lib`."""
    chosen = os.environ.get("ACADOS_SOURCE_DIR")
    folder = Path(chosen).expanduser().absolute() if chosen else _BUNDLED
    if (folder / "lib" / "libacados.so").is_file():
        return folder
    if chosen:
        raise BuildError(f"ACADOS_SOURCE_DIR is {chosen}, which has no lib/libacados.so; build acados or unset it")
    raise BuildError("acados was not found: install this package with pip, or set ACADOS_SOURCE_DIR (docs/install.md)")


def load_libraries() -> None:
    """Load acados into this process, so that a compiled solver needs no LD_LIBRARY_PATH."""
    folder = acados_folder() / "lib"
    for path in (folder / f"lib{name}.so" for name in _LIBRARIES):
        if path.is_file():
            try:
                ctypes.CDLL(str(path), mode=ctypes.RTLD_GLOBAL)
            except OSError as error:
                raise BuildError(f"acados cannot be loaded: {error}") from error


def import_template() -> ModuleType:
    """The `acados_template` module that belongs to `acados_folder()`. This imports CasADi, which is slow."""
    folder = acados_folder()
    # A source tree has the first layout, and the comma-deps-acados package the second.
    places = (folder / "interfaces" / "acados_template" / "acados_template", folder.parent / "acados_template")
    template = next((place for place in places if (place / "__init__.py").is_file()), None)
    if template is None:
        raise BuildError(f"acados's Python interface is neither in {places[0]} nor in {places[1]}")
    os.environ["ACADOS_SOURCE_DIR"] = str(folder)
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(template)
    if str(template.parent) not in sys.path:
        sys.path.insert(0, str(template.parent))
    try:
        return importlib.import_module("acados_template")
    except ImportError as error:
        raise BuildError(f"acados's Python interface in {template} cannot be imported: {error}") from error
