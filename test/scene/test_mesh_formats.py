"""What each mesh format can hold is read, or refused by name."""

import base64
import json
import struct
from pathlib import Path

import coal
import numpy as np
import pytest
import trimesh

from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.decomposition.triangles import closed_triangles
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.scene.formats.faces import with_holes
from boundplanner_ros.scene.mesh_files import read_triangles
from support.gaps import gaps
from support.meshes import example_urdf

DATA = Path(__file__).parent / "data"
SQUARE = "0 0 0  1 0 0  1 1 0  0 1 0"
NOTCHED = [(0, 0, 0), (3, 0, 0), (3, 3, 0), (2, 3, 0), (2, 1, 0), (1, 1, 0), (1, 3, 0), (0, 3, 0)]
VERTEX = '<input semantic="VERTEX" source="#v" offset="0"/>'
QUAD = f'<polylist count="1">{VERTEX}<vcount>4</vcount><p>0 1 2 3</p></polylist>'
SHOWN = '<instance_geometry url="#g"/>'
XYZ = '<param name="X"/><param name="Y"/><param name="Z"/>'


@pytest.fixture
def read(tmp_path):
    def read(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_triangles(tmp_path / name)

    return read


def area_vector(triangles):
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def area(triangles):
    return np.linalg.norm(area_vector(triangles), axis=1).sum()


def bounds(triangles):
    return np.array([triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))])


def collada(faces=QUAD, node=SHOWN, array=SQUARE, accessor=f'count="4" stride="3">{XYZ}', more=""):
    return f"""<COLLADA xmlns="http://www.collada.org/2008/03/COLLADASchema" version="1.5.0">{more}
    <library_geometries><geometry id="g"><mesh><source id="p"><float_array id="a">{array}</float_array>
    <technique_common><accessor source="#a" {accessor}</accessor></technique_common></source>
    <vertices id="v"><input semantic="POSITION" source="#p"/></vertices>{faces}</mesh></geometry></library_geometries>
    <library_visual_scenes><visual_scene id="s"><node id="n">{node}</node></visual_scene></library_visual_scenes>
    <scene><instance_visual_scene url="#s"/></scene></COLLADA>"""


def test_a_bench_with_a_hole_is_solid_but_for_the_hole(tmp_path):
    triangles = read_triangles(DATA / "bench_with_hole.dae")
    assert closed_triangles(triangles).all()
    assert (area_vector(triangles) * triangles[:, 0]).sum() / 3 == pytest.approx((0.8 * 1.2 - 0.05**2) * 0.04)
    (tmp_path / "a.yaml").write_text(f"obstacles: [{{id: bench, type: mesh, file: {DATA}/bench_with_hole.dae}}]")
    found = gaps(load_scene(tmp_path / "a.yaml").scene, (0.55, 0, 0.18), (0.55, 0, 0.25), (0.975, 0.475, 0.18))
    assert found == pytest.approx([0, 0.05, 0.025], abs=5e-3)


def test_a_unit_with_a_decimal_comma():
    assert bounds(read_triangles(DATA / "wedge_in_inches.dae"))[1] == pytest.approx([0.1016, 0.2032, 0.2286])


@pytest.mark.parametrize("seed", range(20))
def test_polygons_with_holes_in_rows_keep_their_area_winding_and_edges(seed):
    rng = np.random.default_rng(seed)
    square = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0.0)])
    cells = rng.permutation([(x, y, 0) for x in (1, 3, 5) for y in (1, 3, 5)])[: rng.integers(1, 9)]
    turn = trimesh.transformations.random_rotation_matrix(rng.random(3))[:3, :3] if seed % 2 else np.eye(3)
    outline = np.insert(square * 7, 1, (3, 0, 0), axis=0) @ turn.T
    holes = [(square + cell) @ turn.T for cell in cells]
    triangles = with_holes(outline, [hole[:: rng.choice([-1, 1])] for hole in holes])
    assert area(triangles) == pytest.approx(49 - len(holes))
    assert area_vector(triangles).sum(axis=0) == pytest.approx(turn[:, 2] * (49 - len(holes)))
    rims = [outline[::-1], *holes]
    lids = [np.array([(ring.mean(axis=0) + 9, ring[k - 1], ring[k]) for k in range(len(ring))]) for ring in rims]
    assert closed_triangles(np.concatenate([triangles, *lids])).all()


@pytest.mark.parametrize(
    "given",
    [
        {"faces": f'<tristrips count="1">{VERTEX}<p>0 1 3 2</p></tristrips>'},
        {"faces": f'<trifans count="2">{VERTEX}<p>0 1 2</p><p>0 2 3</p></trifans>'},
        {"faces": f'<polygons count="1">{VERTEX}<p>0 1 2 3</p></polygons><triangles count="0"/>'},
        {"faces": f'<triangles count="2">{VERTEX}<p>0 1 2</p><p>0 2 3</p></triangles>'},
        {"faces": f'<triangles count="2">{VERTEX}<input offset="1"/><p>0 9 1 9 2 9 0 9 2 9 3 9</p></triangles>'},
        {"array": "7 7 0 0 0 7 1 0 0 7 1 1 0 7 0 1 0", "accessor": f'count="4" offset="1" stride="4"><param/>{XYZ}'},
        {"array": SQUARE.replace("1", "1,0")},
        {"array": SQUARE.replace("1", "100"), "more": '<asset><unit meter=" 1E-2"/><up_axis>Y_UP</up_axis></asset>'},
        {"node": '<instance_node url="#m"/>', "more": f'<library_nodes><node id="m">{SHOWN}</node></library_nodes>'},
        {"node": f"<translate>1 0 0</translate><rotate>0 0 2 90</rotate><node>{SHOWN}</node>"},
        {"node": f"<matrix>-1 0 0 1  0 1 0 0  0 0 1 0  0 0 0 1</matrix>{SHOWN}"},
        {"node": f"<lookat>1 0 0  1 0 -5  -1 0 0</lookat>{SHOWN}"},
    ],
)
def test_every_way_to_write_a_square_in_collada(read, given):
    triangles = read("a.dae", collada(**given))
    assert bounds(triangles) == pytest.approx(np.array([(0, 0, 0), (1, 1, 0)]))
    assert area_vector(triangles).sum(axis=0) == pytest.approx([0, 0, 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (collada(node=SHOWN + '<instance_controller url="#c"/>'), "skinned.*instance_controller"),
        (collada(node=SHOWN + '<instance_geometry url="#gone"/>'), "no <geometry>.*'gone'"),
        (collada(node=SHOWN + '<instance_node url="other.dae#n"/>'), "another file.*other.dae"),
        (collada(node=SHOWN + '<instance_node url="#n"/>').replace(SHOWN, ""), "holds itself"),
        (collada(node="<skew>45 0 1 0 1 0 0</skew>" + SHOWN), "<skew>"),
        (collada(node='<asset><unit meter="0.001"/></asset>' + SHOWN), "<unit> of its own"),
        (collada(more='<asset><unit meter="inch"/></asset>'), 'meter="inch"'),
        (collada(more='<asset><unit meter="0"/></asset>'), 'meter="0"'),
        (collada().replace("</mesh>", "</mesh><spline/>"), "<spline>"),
        (collada().replace("</mesh>", "</mesh><brep/>"), "<brep>"),
        (collada().replace("</mesh>", '</mesh><convex_mesh convex_hull_of="#h"/>'), "<convex_mesh>"),
        (collada(faces=QUAD.replace('count="1"', 'count="2"')), "declares 2 faces"),
        (collada(faces=QUAD.replace("2 3", "2 4")), "not among its 4"),
        (collada(faces=QUAD.replace("2 3", "2")), "4 corners, but have 3"),
        (collada(faces=""), "vertices but no faces"),
        (collada(array=SQUARE.replace("1", "NaN")), "NaN"),
        (collada(array=SQUARE[:-2]), "11 numbers"),
    ],
)
def test_collada_that_would_be_misread_is_refused_by_name(read, text, cause, monkeypatch):
    monkeypatch.setattr("boundplanner_ros.scene.formats.collada.MAX_NODES", 100)
    with pytest.raises(InputError, match=f"a.dae.*{cause}"):
        read("a.dae", text)


def test_a_makers_collada_is_read_as_assimp_reads_it():
    file = Path(example_urdf("panda")).parents[1] / "meshes/visual/finger.dae"
    theirs = coal.MeshLoader().load(str(file))
    corners = theirs.vertices()[[[theirs.tri_indices(t)[k] for k in range(3)] for t in range(theirs.num_tris)]]
    assert bounds(read_triangles(file)) == pytest.approx(bounds(corners), abs=1e-6)
    assert area(read_triangles(file)) == pytest.approx(area(corners), rel=1e-4)


def obj(vertices, rest):
    return "".join(f"v {x} {y} {z}\n" for x, y, z in vertices) + rest


def ply(vertices, header, rows, form="ascii"):
    head = f"ply\nformat {form} 1.0\ncomment element face 9\nelement vertex {len(vertices)}\n"
    head += "".join(f"property float {axis}\n" for axis in "xyz") + f"{header}\nend_header\n"
    if form == "ascii":
        return head + "".join(" ".join(map(str, row)) + "\n" for row in (*vertices, *rows))
    order = ">" if "big" in form else "<"
    faces = b"".join(struct.pack(f"{order}B{len(row) - 1}i", *row) for row in rows)
    return head.encode() + np.array(vertices, order + "f4").tobytes() + faces


FACES = "element face {}\nproperty list uchar int vertex_indices"
MIXED = [(3, 0, 1, 4), (4, 1, 2, 3, 4), (3, 0, 4, 5), (4, 0, 5, 6, 7)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.obj", obj(NOTCHED, "f 1 2 3 4 \\\n5 6 7 8 # a U")),
        (
            "a.dae",
            collada(
                QUAD.replace(">4<", ">8<").replace("2 3", "2 3 4 5 6 7"),
                SHOWN,
                obj(NOTCHED, "").replace("v", ""),
                f'count="8" stride="3">{XYZ}',
            ),
        ),
        ("a.ply", ply(NOTCHED, FACES.format(1), [(8, *range(8))])),
        ("a.ply", ply(NOTCHED, FACES.format(4), MIXED)),
        ("a.ply", ply(NOTCHED, FACES.format(4), MIXED, "binary_little_endian")),
        ("a.ply", ply(NOTCHED, FACES.format(4), MIXED, "binary_big_endian")),
        (
            "a.ply",
            ply(NOTCHED, FACES.format(1).replace("face", "tristrips"), [(12, 7, 6, 0, 5, 1, 4, 2, 3, -1, 0, 0, 0)]),
        ),
    ],
)
def test_a_concave_face_keeps_its_notch(read, name, content):
    assert area(read(name, content)) == pytest.approx(7)


CABLE = [(0, 0, 0), (0.1, 0, 0), (0, 0.1, 0), (0, 0, 1)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.obj", obj(CABLE, "f 1 2 3\nl 2 1 4")),
        (
            "a.ply",
            ply(
                CABLE,
                FACES.format(1) + "\nelement edge 1\nproperty int vertex1\nproperty int vertex2",
                [(3, 0, 1, 2), (0, 3)],
            ),
        ),
        (
            "a.dae",
            collada(
                f'<trifans>{VERTEX}<p>0 1 2</p></trifans><lines count="1">{VERTEX}<p>0 3</p></lines>',
                SHOWN,
                obj(CABLE, "").replace("v", ""),
            ),
        ),
    ],
)
def test_a_line_is_an_obstacle(read, tmp_path, name, content):
    read(name, content)
    (tmp_path / "a.yaml").write_text(f"obstacles: [{{id: cable, type: mesh, file: {name}}}]")
    found = gaps(load_scene(tmp_path / "a.yaml").scene, (0, 0, 0.7), (0.05, 0.05, 0.5))
    assert found == pytest.approx([0, 0.0707], abs=6e-3)


FACET = "facet normal 0 0 1\nouter loop\nvertex 0 0 {0}\nvertex 1 0 {0}\nvertex 0 1 {0}\nendloop\nendfacet\n"
BINARY_STL = trimesh.creation.box().export(file_type="stl")


def test_stl_with_several_solids_odd_names_and_padding(read):
    text = f"solid vertex loop\n{FACET.format(0)}endsolid vertex loop\nSOLID\n{FACET.format(1).upper()}END SOLID"
    assert read("a.stl", text)[:, 0, 2].tolist() == [0, 1]
    assert area(read("a.stl", b"solid" + BINARY_STL[5:] + b"\r\n")) == pytest.approx(6)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.obj", obj(CABLE, "f 1 2 3\ncstype bezier\ndeg 1 1\nsurf 0 1 0 1 1 2 3 4\nend"), "free-form surface"),
        ("a.obj", obj(CABLE, "f 1 2 3\ncall more.obj"), "another file.*more.obj"),
        ("a.obj", obj(CABLE, "f 0 1 2"), "not among its 4"),
        ("a.obj", obj(CABLE, "v 1 2\nf 1 2 3"), "fewer than three numbers"),
        ("a.ply", ply(CABLE, FACES.format(1), [(3, 0, 1, 2), (3, 0, 1, 3)]), "more than its header declares"),
        ("a.ply", ply(CABLE, FACES.format(2), [(3, 0, 1, 2)]), "less than its header declares"),
        ("a.ply", ply(CABLE, FACES.format(1).replace("face", "cell"), [(4, 0, 1, 2, 3)]), "element 'cell'"),
        ("a.stl", "solid\n" + FACET.format(0).replace("endloop", "vertex 1 1 0\nendloop") + "endsolid", "facet 1"),
        ("a.stl", BINARY_STL[:80] + struct.pack("<I", 6) + BINARY_STL[84:], "counts 6 triangles, but it holds 12"),
        ("a.stl", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.fbx", "", r"a \.fbx file"),
    ],
)
def test_what_would_be_lost_is_refused_by_name(read, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(name, content)


def gltf(node=None, primitive=None, accessor=None, **more):
    data = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)], "<f4").tobytes()
    return {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [
            {"children": [1], "translation": [0, 0, 2], "mesh": 0},
            {"mesh": 0, "scale": [3, 1, 1], **(node or {})},
        ],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "mode": 5, **(primitive or {})}]}],
        "accessors": [{"bufferView": 0, "componentType": 5126, "count": 4, "type": "VEC3", **(accessor or {})}],
        "bufferViews": [{"buffer": 0, "byteLength": 48}],
        "buffers": [
            {"byteLength": 48, "uri": "data:application/octet-stream;base64," + base64.b64encode(data).decode()}
        ],
        **more,
    }


def test_gltf_places_each_instance_and_finds_its_buffer(read, tmp_path):
    (tmp_path / "my data.bin").write_bytes(base64.b64decode(gltf()["buffers"][0]["uri"].partition(",")[2]))
    for header in (gltf(), gltf(buffers=[{"byteLength": 48, "uri": "my%20data.bin"}])):
        triangles = read("a.gltf", json.dumps(header))
        assert bounds(triangles).tolist() == [[0, 0, 2], [3, 1, 2]]
        assert area(triangles) == pytest.approx(4)


def test_gltf_names_what_its_scene_does_not_show(read, caplog):
    header = gltf()
    read("a.gltf", json.dumps(header))
    assert not caplog.text
    header["nodes"].append({"name": "fence", "mesh": 0})
    header["meshes"].append({**header["meshes"][0], "name": "gate"})
    assert area(read("a.gltf", json.dumps(header))) == pytest.approx(4) and "['fence', 'gate']" in caplog.text


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (gltf(primitive={"mode": 6}), "triangle fan"),
        (gltf(primitive={"mode": 0}), "points"),
        (gltf(accessor={"sparse": {}}), "sparse"),
        (gltf(node={"skin": 0}), "skinned"),
        (gltf(node={"weights": [0.5]}), "morphed"),
        (gltf(node={"extensions": {"EXT_mesh_gpu_instancing": {}}}), "EXT_mesh_gpu_instancing"),
        (gltf(node={"camera": 0}, cameras=[{}]), "only 2 of its 4"),
        (gltf(extensionsRequired=["KHR_draco_mesh_compression"]), "KHR_draco_mesh_compression"),
    ],
)
def test_gltf_that_would_be_misread_is_refused_by_name(read, header, cause):
    with pytest.raises(InputError, match=cause):
        read("a.gltf", json.dumps(header))


POSTS = (DATA / "posts.step").read_text()
"""Made with Open CASCADE, in inches: an assembly of one cylinder, 1 in radius and 10 long, upright and lying."""


def test_a_step_assembly_in_inches(read):
    triangles = read("posts.STP", POSTS.replace("\n", "\r\n").encode("utf-8-sig"))
    assert bounds(triangles) == pytest.approx(np.array([(-0.0254, -0.0254, 0), (0.5254, 0.354, 0.3254)]), abs=1e-4)
    assert closed_triangles(triangles).all()
    assert (area_vector(triangles) * triangles[:, 0]).sum() / 3 == pytest.approx(2 * np.pi * 0.0254**2 * 0.254, 0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (POSTS[:-200], "cut short"),
        (POSTS.replace("#30 =", "#3000 ="), "entity #30"),
        (POSTS.replace("PLANE(", "PLAIN(", 1), "only 2 of its 3 faces"),
        (POSTS.replace("MANIFOLD_SOLID_BREP", "CSG_SOLID"), "CSG_SOLID"),
    ],
    ids=range(4),
)
def test_a_step_file_that_would_lose_a_face_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read("a.step", text)
