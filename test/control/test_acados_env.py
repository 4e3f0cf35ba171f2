"""Which acados is taken. To run the solver's tests with another one, name it in BOUNDPLANNER_ACADOS."""

import platform
import sys

import pytest

from boundplanner_ros.control.mpc import acados_env
from boundplanner_ros.control.mpc.acados_env import acados_folder, load_libraries
from boundplanner_ros.control.mpc.build import solver_library
from boundplanner_ros.errors import BuildError
from boundplanner_ros.robot.model import load_robot
from support.commands import finished

WHICH_INTERFACE = """
import os
from boundplanner_ros.control.mpc.acados_env import python_interface
with python_interface() as template:
    print(template.__file__, os.environ.get("TERA_PATH"))
print(os.environ.get("ACADOS_SOURCE_DIR"))
"""


@pytest.fixture
def bundled(monkeypatch):
    monkeypatch.delenv("BOUNDPLANNER_ACADOS", raising=False)
    monkeypatch.delenv("ACADOS_SOURCE_DIR", raising=False)
    return acados_folder()


@pytest.fixture
def lab(tmp_path, bundled):
    """The layout of a source tree."""
    interface = tmp_path / "interfaces" / "acados_template" / "acados_template"
    interface.mkdir(parents=True)
    (interface / "__init__.py").touch()
    (tmp_path / "lib").symlink_to(bundled / "lib")
    return tmp_path


def test_what_a_lab_has_exported_is_neither_used_nor_changed(bundled, lab, monkeypatch):
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(lab))
    monkeypatch.setenv("TERA_PATH", str(lab / "bin" / "t_renderer"))
    monkeypatch.setenv("PYTHONPATH", str(lab / "interfaces" / "acados_template"), prepend=":")
    status, output = finished(sys.executable, "-W", "ignore", "-c", WHICH_INTERFACE)
    ours = f"{bundled.parent}/acados_template/__init__.py {bundled}/bin/t_renderer"
    assert (status, output.splitlines()[-2:]) == (0, [ours, str(lab)])


def test_a_chosen_source_tree_brings_its_own_python_interface(lab, monkeypatch):
    monkeypatch.setenv("BOUNDPLANNER_ACADOS", str(lab))
    status, output = finished(sys.executable, "-c", WHICH_INTERFACE)
    assert (status, output.split()[0]) == (0, f"{lab}/interfaces/acados_template/acados_template/__init__.py")


def test_another_interface_that_is_already_imported_is_named(lab, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(lab / "interfaces" / "acados_template"), prepend=":")
    assert f"another acados, {lab}" in finished(sys.executable, "-c", "import acados_template" + WHICH_INTERFACE)[1]


def test_without_a_bundled_one_acados_source_dir_is_used(lab, monkeypatch):
    monkeypatch.setattr(acados_env, "_BUNDLED", lab / "nothing")
    with pytest.raises(BuildError, match="acados was not found"):
        acados_folder()
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(lab))
    assert acados_folder() == lab


def test_a_wrong_choice_is_named_and_not_replaced_by_the_bundled_one(tmp_path, monkeypatch):
    monkeypatch.setenv("BOUNDPLANNER_ACADOS", str(tmp_path))
    with pytest.raises(BuildError, match=f"BOUNDPLANNER_ACADOS is {tmp_path}"):
        acados_folder()


def test_a_broken_library_is_named(tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "libacados.so").write_text("cut short")
    monkeypatch.setenv("BOUNDPLANNER_ACADOS", str(tmp_path))
    with pytest.raises(BuildError, match=r"cannot be loaded.*libacados\.so"):
        load_libraries()


def test_an_old_processor_is_refused_for_the_bundled_one_only(lab, monkeypatch):
    (lab / "cpuinfo").write_text("flags\t\t: fpu sse2 sse4_2 avx f16c\n")
    monkeypatch.setattr(acados_env, "_CPU_INFO", lab / "cpuinfo")
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    with pytest.raises(BuildError, match=r"needs a processor with AVX2, FMA.*BOUNDPLANNER_ACADOS"):
        load_libraries()
    own = lab / "own"
    (own / "lib").mkdir(parents=True)
    (own / "lib" / "libacados.so").write_text("gets as far as loading")
    monkeypatch.setenv("BOUNDPLANNER_ACADOS", str(own))
    with pytest.raises(BuildError, match="cannot be loaded"):
        load_libraries()


def test_a_function_with_unknown_arguments_stops_the_build(tmp_path, monkeypatch):
    """A later acados may change a function again. Calling it as before would corrupt memory."""
    changed = tmp_path / "changed.c"
    changed.write_text(
        '#include "acados_solver_bound_mpc.h"\n'
        "int changed_reset(bound_mpc_solver_capsule *, int, int);\n"
        "#define bound_mpc_acados_reset changed_reset\n"
        f'#include "{acados_env.ADAPTER}"\n'
    )
    robot = load_robot()
    monkeypatch.setattr("boundplanner_ros.control.mpc.build.ADAPTER", changed)
    monkeypatch.setenv("BOUNDPLANNER_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "cc -fsyntax-only")
    with pytest.raises(BuildError, match=r"(?s)did not compile.*_Generic"):
        solver_library(robot)
