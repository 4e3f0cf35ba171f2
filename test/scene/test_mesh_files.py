import re

import numpy as np
import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.scene.mesh_files import locate, read_triangles
from support.shapes import bin_mesh

BOUNDS = np.array([[-0.25, -0.2, 0.0], [0.25, 0.2, 0.3]])
FORMS = {
    "binary.stl": {"file_type": "stl"},
    "text.STL": {"file_type": "stl_ascii"},
    "bin.obj": {"file_type": "obj", "header": None},
    "binary.ply": {"file_type": "ply"},
    "text.ply": {"file_type": "ply", "encoding": "ascii"},
    "bin.dae": {"file_type": "dae"},
    "bin.glb": {"file_type": "glb"},
}


def exported(name, scale=1.0):
    data = bin_mesh().apply_scale(scale).export(**FORMS[name])
    return data.encode() if isinstance(data, str) else data


def bounds_of(folder, keys):
    (folder / "scene.yaml").write_text(f"obstacles:\n  - {{id: bin, type: mesh, {keys}}}")
    parts = load_scene(folder / "scene.yaml").scene.obstacles["bin"].placed_parts
    corners = np.vstack([part.rounded_hull()[0] for part in parts])
    assert len(parts) == 5
    return np.array([corners.min(axis=0), corners.max(axis=0)])


@pytest.mark.parametrize("name", FORMS)
def test_each_format_is_read_by_relative_path(tmp_path, name):
    (tmp_path / "cad").mkdir()
    (tmp_path / "cad" / name).write_bytes(exported(name))
    assert bounds_of(tmp_path, f"file: cad/{name}, position: [1, 2, 3]") - (1, 2, 3) == pytest.approx(BOUNDS, abs=1e-6)


@pytest.mark.parametrize("name", FORMS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    data = exported(name)
    (tmp_path / name).write_bytes(data[: data.rindex(b" ") if name == "bin.obj" else -60])
    with pytest.raises(InputError, match=name):
        read_triangles(tmp_path / name)


@pytest.mark.parametrize("name", ["text.STL", "bin.obj", "text.ply", "bin.dae"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_meshes_as_windows_saves_them(tmp_path, name, encoding):
    text = exported(name).decode().replace("\n", "\r\n").replace("\nv ", "\n  v\t")
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert read_triangles(tmp_path / name) == pytest.approx(np.array(bin_mesh().triangles), abs=1e-6)


def test_decimal_commas_in_a_mesh_are_named(tmp_path):
    (tmp_path / "bin.stl").write_bytes(exported("text.STL").replace(b".", b","))
    with pytest.raises(InputError, match="decimal commas"):
        read_triangles(tmp_path / "bin.stl")


def test_millimetres_are_not_rescaled_until_the_file_says_so(tmp_path):
    (tmp_path / "bin.stl").write_bytes(exported("binary.stl", 1000))
    with pytest.raises(InputError, match=r"scene.yaml, line 2.*500 m across.*`scale: 0.001`"):
        bounds_of(tmp_path, "file: bin.stl")
    assert bounds_of(tmp_path, "file: bin.stl, scale: 1e-3") == pytest.approx(BOUNDS, abs=1e-6)
    assert bounds_of(tmp_path, "file: bin.stl, scale: [1e-3, 1e-3, 2e-3]") / (1, 1, 2) == pytest.approx(BOUNDS)


def test_a_mesh_in_metres_is_not_scaled_away(tmp_path):
    (tmp_path / "bin.stl").write_bytes(exported("binary.stl"))
    with pytest.raises(InputError, match=r"0\.5 mm across"):
        bounds_of(tmp_path, "file: bin.stl, scale: 0.001")


def test_an_obj_with_several_objects_materials_and_polygons(tmp_path):
    square = "v 0 0 {0}\nv 1 0 {0}\nv 1 1 {0}\nv 0 1 {0}\n"
    first = f"mtllib gone.mtl\no a\n{square.format(0)}vn 0 0 1\nusemtl red\nf 1//1 2//1 3//1 4//1\n"
    second = f"o b\n{square.format(1)}usemtl blue\nf -4 -3 -2\nf 5 7 8\no c\n{square.format(2)}f -4 -3 -2 -1\n"
    (tmp_path / "cell.obj").write_text(first + second)
    assert sorted(read_triangles(tmp_path / "cell.obj")[..., 2].mean(axis=1)) == [0, 0, 1, 1, 2, 2]


def test_collada_keeps_its_unit_and_node_transform_and_needs_no_material(tmp_path):
    text = exported("bin.dae", 1000).decode().replace("<up_axis>", '<unit meter="0.001" name="mm"/><up_axis>')
    text = text.replace("<instance_geometry", "<translate>0 0 500</translate><instance_geometry")
    (tmp_path / "bin.dae").write_text(re.sub(r"(?s)<library_effects>.*</library_effects>", "", text))
    assert bounds_of(tmp_path, "file: bin.dae") - (0, 0, 0.5) == pytest.approx(BOUNDS, abs=1e-6)


def test_package_addresses(tmp_path, monkeypatch):
    installed, source = tmp_path / "install/share/cell", tmp_path / "checkout"
    installed.mkdir(parents=True)
    source.mkdir()
    (installed / "bin.stl").write_bytes(exported("binary.stl"))
    (source / "package.xml").write_text("<package><name>lab</name></package>")
    with pytest.raises(InputError, match="package 'cell' was not found"):
        locate("package://cell/bin.stl", source)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    assert bounds_of(source, "file: 'package://cell/bin.stl'") == pytest.approx(BOUNDS, abs=1e-6)
    assert locate("package://lab/cad/a.stl", source / "scenes") == source / "cad/a.stl"
    assert locate(f"file://{installed}/bin.stl", source) == installed / "bin.stl"
    assert locate("cad\\a.stl", source) == source / "cad/a.stl"


@pytest.mark.parametrize(
    ("keys", "message"),
    [("file: gone.stl", "gone.stl: No such file"), ("file: a.iges", "not an STL"), ("file: a.stl, scale: 0", "above")],
)
def test_a_mesh_that_cannot_be_used_stops_the_whole_scene(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        bounds_of(tmp_path, keys)


def test_a_gltf_keeps_its_axes_and_says_so_unless_it_is_turned(tmp_path, caplog):
    (tmp_path / "bin.glb").write_bytes(exported("bin.glb"))
    told = bounds_of(tmp_path, "file: bin.glb, rpy_deg: [0, 0, 0]")
    assert not caplog.text
    assert bounds_of(tmp_path, "file: bin.glb") == pytest.approx(told) and "glTF has y up" in caplog.text
