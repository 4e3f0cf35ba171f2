import sys

import pytest

from boundplanner_ros.control.acados_env import acados_folder, load_libraries
from boundplanner_ros.errors import BuildError
from support.commands import finished


def test_a_wrong_source_folder_is_named_and_not_replaced_by_the_bundled_one(tmp_path, monkeypatch):
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(tmp_path))
    with pytest.raises(BuildError, match=f"ACADOS_SOURCE_DIR is {tmp_path}"):
        acados_folder()


def test_a_broken_library_is_named(tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "libacados.so").write_text("cut short")
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(tmp_path))
    with pytest.raises(BuildError, match=r"cannot be loaded.*libacados\.so"):
        load_libraries()


def test_a_source_tree_brings_its_own_python_interface(tmp_path, monkeypatch):
    interface = tmp_path / "interfaces" / "acados_template" / "acados_template"
    interface.mkdir(parents=True)
    (interface / "__init__.py").touch()
    (tmp_path / "lib").symlink_to(acados_folder() / "lib")
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(tmp_path))
    code = "from boundplanner_ros.control.acados_env import *; load_libraries(); print(import_template().__file__)"
    assert finished(sys.executable, "-c", code) == (0, f"{interface / '__init__.py'}\n")
