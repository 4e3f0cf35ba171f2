"""Finds and loads acados, and holds all that differs between its versions. `acados_adapter.c` is its C half."""

from __future__ import annotations

import ctypes
import importlib
import inspect
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from boundplanner_ros._support.environment import environment
from boundplanner_ros.errors import BuildError

ADAPTER = Path(__file__).with_name("acados_adapter.c")
"""Compiled together with the generated solver."""

_CHOICE = "BOUNDPLANNER_ACADOS"
_BUNDLED = Path(__file__).absolute().parents[2] / "_acados" / "install"
_CPU_INFO = Path("/proc/cpuinfo")
_PREBUILT_NEEDS = ("avx", "avx2", "fma")  # Its BLASFEO is compiled for Haswell.

# Each needs only those before it. The QP solvers between HPIPM and acados depend on how acados was built.
_LIBRARIES = ("blasfeo", "hpipm", "qpOASES_e", "qdldl", "osqp", "daqp", "clarabel_c", "acados")


def acados_folder() -> Path:
    """The folder that holds acados's `include` and `lib`.

    BOUNDPLANNER_ACADOS comes first, then the bundled copy. Labs export ACADOS_SOURCE_DIR for other work, so it is last.
    """
    if not os.environ.get(_CHOICE) and _holds_acados(_BUNDLED):
        return _BUNDLED
    for variable in (_CHOICE, "ACADOS_SOURCE_DIR"):
        if named := os.environ.get(variable):
            folder = Path(named).expanduser().absolute()
            if not _holds_acados(folder):
                raise BuildError(f"{variable} is {named}, which has no lib/libacados.so; build acados or unset it")
            return folder
    raise BuildError(f"acados was not found: install this package as docs/install.md says, or set {_CHOICE}")


def load_libraries() -> None:
    """Load acados into this process, so that a compiled solver needs no LD_LIBRARY_PATH."""
    folder = acados_folder()
    if _is_prebuilt(folder) and (missing := _missing_cpu_features()):
        raise BuildError(
            f"the acados in {folder} needs a processor with {', '.join(missing).upper()}, which this one lacks; "
            f"build acados on this computer and name its folder in {_CHOICE} (docs/install.md)"
        )
    for path in (folder / "lib" / f"lib{name}.so" for name in _LIBRARIES):
        if path.is_file():
            try:
                ctypes.CDLL(str(path), mode=ctypes.RTLD_GLOBAL)
            except OSError as error:
                raise BuildError(f"acados cannot be loaded: {error}") from error


@contextmanager
def python_interface() -> Iterator[ModuleType]:
    """The `acados_template` module of `acados_folder()`, for use inside the block. Importing it is slow."""
    folder = acados_folder()
    interface = (folder.parent if _is_prebuilt(folder) else folder / "interfaces/acados_template") / "acados_template"
    if not (interface / "__init__.py").is_file():
        raise BuildError(f"acados's Python interface is not in {interface}")
    variables = {"ACADOS_SOURCE_DIR": str(folder), "ACADOS_PYTHON_INTERFACE_PATH": str(interface)}
    renderer = folder / "bin" / "t_renderer"
    with environment(variables | ({"TERA_PATH": str(renderer)} if renderer.is_file() else {})):
        yield _import_from(interface)


def generate_code(template: ModuleType, description: Any, stages: int, folder: Path) -> None:
    """Writes the C code for an `AcadosOcp` with this many stages, whose nonlinear constraints hold in the first too."""
    model = description.model
    limits = description.constraints
    if hasattr(model, "con_h_expr_0"):
        model.con_h_expr_0 = model.con_h_expr
        limits.lh_0 = limits.lh
        limits.uh_0 = limits.uh
    if hasattr(description.solver_options, "N_horizon"):
        description.solver_options.N_horizon = stages
    else:
        description.dims.N = stages
    description.name = model.name  # Otherwise 0.6 puts a hash into the name of every function.
    output = getattr(description, "code_gen_options", description)
    output.code_export_directory = str(folder)
    generate = template.AcadosOcpSolver.generate
    if "json_file" in inspect.signature(generate).parameters:
        generate(description, json_file=str(folder / "ocp.json"))
    else:
        output.json_file = str(folder / "ocp.json")
        generate(description)


def _holds_acados(folder: Path) -> bool:
    return (folder / "lib" / "libacados.so").is_file()


def _is_prebuilt(folder: Path) -> bool:
    """Whether it has the layout of the comma-deps-acados package, and not that of a source tree."""
    return not (folder / "interfaces").is_dir() and (folder.parent / "acados_template").is_dir()


def _missing_cpu_features() -> list[str]:
    if platform.machine() != "x86_64":
        return []
    flags = _CPU_INFO.read_text(errors="replace").split()
    return [feature for feature in _PREBUILT_NEEDS if feature not in flags]


def _import_from(interface: Path) -> ModuleType:
    sys.path.insert(0, str(interface.parent))
    try:
        template = importlib.import_module("acados_template")
    except ImportError as error:
        raise BuildError(f"acados's Python interface in {interface} cannot be imported: {error}") from error
    finally:
        sys.path.remove(str(interface.parent))
    if not Path(str(template.__file__)).parent.samefile(interface):
        raise BuildError(
            f"this program has imported another acados, {template.__file__}; name that one's folder in {_CHOICE}"
        )
    return template
