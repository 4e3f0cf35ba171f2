"""Packages are found as ROS finds them: by their manifests, at any depth."""

import pytest

from boundplanner_ros._support.addresses import locate
from boundplanner_ros.errors import InputError


def package(folder, name):
    folder.mkdir(parents=True)
    (folder / "package.xml").write_text(f'<?xml version="1.0"?>\n<package format="3">\n<name> {name} </name></package>')
    (folder / "pad.obj").touch()
    return folder / "pad.obj"


@pytest.mark.parametrize("folder", ["pad_stack/pad_description", "a/b/c/renamed-main"])
def test_a_package_is_found_below_a_relative_package_path(tmp_path, monkeypatch, folder):
    mesh = package(tmp_path / "src" / folder, "pad_description")
    package(tmp_path / "src" / "_old" / "copy", "pad_description")
    (tmp_path / "src" / "_old" / "COLCON_IGNORE").touch()
    (tmp_path / "src" / "_loop").symlink_to(tmp_path / "src")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_PACKAGE_PATH", "src")
    assert locate("package://pad_description/pad.obj", tmp_path / "elsewhere") == mesh
    with pytest.raises(InputError, match="'pad' was not found"):
        locate("package://pad/pad.obj", tmp_path)


def test_a_package_is_found_in_the_workspace_of_the_file_that_names_it(tmp_path):
    mesh = package(tmp_path / "src" / "vendor" / "pads", "pad_description")
    assert locate("package://pad_description/pad.obj", tmp_path / "src" / "cell" / "urdf") == mesh
