"""MoveIt's `.scene` and planning-scene YAML, cuRobo's world YAML, and point clouds from files."""

import struct

import lzf
import numpy as np
import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene
from support.gaps import gaps
from support.moveit import OCTREE_FULL_ZIPPED
from support.shapes import bin_mesh

OURS = """obstacles:
  - {id: Side Wall, type: box, size: [0.4, 0.1, 0.6], position: [0.5, 0.5, 0.3], rpy_deg: [0, 0, 90]}
  - {id: can, type: cylinder, radius: 0.03, length: 0.2, position: [0.6, 0, 0.1]}
  - {id: ball, type: sphere, radius: 0.05, position: [0, -0.5, 0.4]}
  - {id: wedge, type: hull, vertices: [[0, 0, 0], [0.1, 0, 0], [0, 0.2, 0], [0, 0, 0.3]], position: [-0.5, 0, 0]}
"""
WEDGE = "mesh\n4 4\n0 0 0\n0.1 0 0\n0 0.2 0\n0 0 0.3\n0 2 1\n0 1 3\n0 3 2\n1 2 3\n"
SCENE = f"""(noname)+
* Side Wall
0.5 0 0
0 0 0.707107 0.707107
1
box
0.4 0.1 0.6
0.5 0 0.3
0 0 0 1
0 0 0 0
1
top
0 0 0.3
0 0 0 1
* can
0.6 0 0.1
0 0 0 1
1
cylinder
0.03 0.2
0 0 0
0 0 0 1
1 0 0 1
0
* ball
0 0 0
0 0 0 1
1
sphere
0.05
0 -0.5 0.4
0 0 0 1
0 0 0 0
0
* wedge
-0.5 0 0
0 0 0 1
1
{WEDGE}0 0 0
0 0 0 1
0 0 0 0
0
.
"""
EARLIER_SCENE = (
    """cell
* Side Wall\n1\nbox\n0.4 0.1 0.6\n0.5 0.5 0.3\n0 0 0.707107 0.707107\n0 0 0 0
* can\n1\ncylinder\n0.03 0.2\n0.6 0 0.1\n0 0 0 1\n0 0 0 0
* ball\n1\nsphere\n0.05\n0 -0.5 0.4\n0 0 0 1\n0 0 0 0
"""
    + f"* wedge\n1\n{WEDGE}-0.5 0 0\n0 0 0 1\n0 0 0 0\n."
)
PLANNING_SCENE = """world:
  collision_objects:
    - header: {frame_id: base_link}
      id: Side Wall
      pose: {position: [0.5, 0, 0], orientation: [0, 0, 0.707107, 0.707107]}
      primitives: [{type: box, dimensions: [0.4, 0.1, 0.6]}]
      primitive_poses: [{position: [0.5, 0, 0.3], orientation: [0, 0, 0, 1]}]
    - header:
        stamp: {sec: 0, nanosec: 0}
        frame_id: base_link
      id: can
      type: {key: '', db: ''}
      primitives:
        - type: 3
          dimensions:
            - 0.2
            - 0.03
          polygon: {points: []}
      primitive_poses:
        - position: {x: 0.6, y: 0.0, z: 0.1}
          orientation: {x: 0.0, y: 0.0, z: 0.0, w: 1.0}
      operation: "\\0"
    - header: {frame_id: can}
      id: ball
      primitives: [{type: sphere, dimensions: [0.05]}]
      primitive_poses: [{position: [-0.6, -0.5, 0.3], orientation: [0, 0, 0, 1]}]
    - header: {frame_id: base_link}
      id: wedge
      meshes:
        - vertices: [[0, 0, 0], [0.1, 0, 0], [0, 0.2, 0], {x: 0, y: 0, z: 0.3}]
          triangles: [[0, 2, 1], [0, 1, 3], [0, 3, 2], {vertex_indices: [1, 2, 3]}]
      mesh_poses: [{position: [-0.5, 0, 0], orientation: [0, 0, 0, 1]}]
---
"""
CUROBO = """cuboid:
  Side Wall: {dims: [0.4, 0.1, 0.6], pose: [0.5, 0.5, 0.3, 0.707107, 0, 0, 0.707107], color: [1, 0, 0, 1]}
cylinder:
  can: {radius: 0.03, height: 0.2, pose: [0.6, 0, 0.1, 1, 0, 0, 0]}
sphere:
  ball: {radius: 0.05, position: [0, -0.5, 0.4]}
capsule:
mesh:
  wedge:
    pose: [-0.5, 0, 0, 1, 0, 0, 0]
    scale: [0.1, 0.2, 0.3]
    vertices: [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    faces: [0, 2, 1, 0, 1, 3, 0, 3, 2, 1, 2, 3]
"""
FILES = {"a.scene": SCENE, "earlier.SCENE": EARLIER_SCENE, "moveit.yaml": PLANNING_SCENE, "curobo.yml": CUROBO}
PROBES = np.random.default_rng(0).uniform(-0.8, 0.8, (40, 3))


@pytest.fixture
def load(tmp_path):
    def load(name, content, robot=None):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scene(tmp_path / name, robot)

    return load


@pytest.fixture(scope="module")
def robot():
    return load_robot()


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", " \r\n\r\n")])
def test_each_format_gives_the_same_scene_as_ours(load, name, encoding, ending):
    ours = load("ours.yaml", OURS).scene
    theirs = load(name, FILES[name].replace("\n", ending).encode(encoding)).scene
    assert set(theirs.obstacles) == set(ours.obstacles)
    assert gaps(theirs, *PROBES) == pytest.approx(gaps(ours, *PROBES), abs=1e-5)


def test_a_scene_text_that_is_cut_short_or_has_lost_a_line_is_refused(load):
    lines = SCENE.splitlines(keepends=True)
    for k in range(1, len(lines)):
        for text in (lines[:k], lines[:k] + lines[k + 1 :]):
            with pytest.raises(InputError, match=r"a\.scene"):
                load("a.scene", "".join(text))


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("a.scene", "0.4 0.1 0.6", "0,4 0,1 0,6", "line 7.*decimals with a point"),
        ("a.scene", "0.4 0.1 0.6", "400 100 600", "line 7.*millimetres"),
        ("a.scene", "0.4 0.1 0.6", "0.4 0.1", "line 7.*3 numbers"),
        ("a.scene", "sphere", "torus", "line 29.*'torus' is not known"),
        ("a.scene", "* ball", "* can", "'can' is used on line 15"),
        ("a.scene", "\n.\n", "\n.\n* more\n", "follows the closing"),
        ("moveit.yaml", "primitives: [{type: s", "primitive: [{type: s", "line 25.*did you mean 'primitives'"),
        ("moveit.yaml", "mesh_poses", "# mesh_poses", "1 meshes and 0 mesh_poses"),
        ("moveit.yaml", "[0.4, 0.1, 0.6]", "[0.4, 0.1]", r"line 6.*\[x, y, z\]"),
        ("moveit.yaml", "[0.4, 0.1, 0.6]", "[40, 10, 60]", "millimetres"),
        ("moveit.yaml", "frame_id: can", "frame_id: camera_link", "'ball'.*'camera_link' is not known"),
        ("moveit.yaml", "frame_id: can", "frame_id: world", "'base_link' is taken for the base.*'world'"),
        ("moveit.yaml", "id: ball", "id: can", "'can' is used on line"),
        ("moveit.yaml", "{x: 0, y: 0, z: 0.3}", "'...'", "--full-length"),
        ("curobo.yml", "capsule:", "blox: {map: {voxel_size: 0.02}}", "nvblox"),
        ("curobo.yml", "capsule:", "cone: {a: {}}", "line 7.*unknown key"),
        ("curobo.yml", "0.1, 1, 0, 0, 0]", "0.1, 0, 0, 0]", "7 numbers"),
        ("curobo.yml", "color", "scale: [2, 2, 2], color", "scales only meshes"),
        ("curobo.yml", "ball", "can", "'can' is used on line"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, name, old, new, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load(name, FILES[name].replace(old, new))


def test_a_capsule_and_meshes_by_path(load, tmp_path):
    capsule = "capsule: {a: {radius: 0.1, base: [0, 0, 0], tip: [1, 1, 0], pose: [0, 0, 1, 1, 0, 0, 0]}}"
    assert gaps(load("a.yml", capsule).scene, (0.5, 0.5, 0), (1, 0, 1)) == pytest.approx([0.9, 0.607], abs=2e-3)
    bin_mesh().apply_scale(1000).export(tmp_path / "bin.stl")
    for text in (
        "mesh: {a: {file_path: bin.stl, scale: [0.001, 0.001, 0.001]}}",
        "collision_objects: [{id: a, pose: {}, meshes: [{resource: bin.stl, dimensions: [0.001, 0.001, 0.001]}]}]",
    ):
        assert gaps(load("a.yml", text).scene, (0, 0, 0.1)) == pytest.approx([0.09], abs=1e-6)


def test_our_keys_may_stand_beside_theirs(load):
    problem = load("a.yml", CUROBO + "goals: [{position: [0.5, 0, 0.5]}]\n" + OURS.replace("id: ", "id: our "))
    assert len(problem.goals) == 1
    assert len(problem.scene.obstacles) == 8


def test_motion_bench_makers_recipe_moves_the_scene_that_it_names(load, robot):
    plain = load("box.yaml", PLANNING_SCENE, robot).scene
    recipe = "scene: box.yaml\nsamples: 100\nbase_offset: {position: [0.1, 0, -1], orientation: [0, 0, 1, 0]}"
    moved = load("recipe.yaml", recipe, robot).scene
    assert gaps(moved, *(PROBES * (-1, -1, 1) + (0.1, 0, -1))) == pytest.approx(gaps(plain, *PROBES), abs=1e-6)
    with pytest.raises(InputError, match=r"line 1.*kitchen\.urdf is no planning-scene YAML"):
        load("recipe.yaml", recipe.replace("box.yaml", "kitchen.urdf"))


@pytest.mark.parametrize("row", ["[false, true]", "{enabled: [false, true]}"])
def test_padding_and_allowed_collisions_are_named(load, caplog, row):
    matrix = f"allowed_collision_matrix: {{entry_names: [can, hand], entry_values: [{row}, [true, false]]}}\n"
    scene = load("a.yaml", matrix + "link_padding: [{link_name: hand, padding: 0.02}]\n" + PLANNING_SCENE).scene
    assert not scene.obstacles["can"].touchable
    assert "'can' is kept clear" in caplog.text and "limits.margin to at least 0.02 m" in caplog.text


def test_a_robot_state_gives_the_start_the_load_and_the_base(load, robot):
    text = f"""
    robot_state:
      joint_state: {{name: [finger, {", ".join(robot.joint_names[::-1])}], position: [9, 0, 0, 0, 0, 0, 0.2, 0.1]}}
      multi_dof_joint_state: {{joint_names: [base], transforms: [{{translation: [0, 0, 1], rotation: [0, 0, 0, 1]}}]}}
      attached_collision_objects:
        - link_name: lbr_link_ee
          object: {{id: can, header: {{frame_id: lbr_link_ee}}, pose: {{position: [0, 0, 0.3]}},
                   primitives: [{{type: sphere, dimensions: [0.02]}}]}}
    world:
      octomap: {{origin: {{position: [1, 0, 0]}}, octomap: {{id: OcTree, resolution: 0.1, data: {OCTREE_FULL_ZIPPED}}}}}
    """
    problem = load("a.yaml", text, robot)
    assert problem.start.tolist() == [0.1, 0.2, 0, 0, 0, 0, 0]
    in_flange = robot.link_frames["lbr_link_ee"][1].inverse() @ robot.tcp @ problem.scene.carried[0].pose
    assert in_flange.position == pytest.approx([0, 0, 0.3])
    assert gaps(problem.scene, (1.5, 0.1, 0), (1.05, 0.35, -0.95)) == pytest.approx([0.6, 0.05])
    with pytest.raises(InputError, match=r"'can'.*load_scene\(path, robot\)"):
        load("a.yaml", text)


POINTS = np.array([*((0.5, y / 100, z / 100) for y in range(20) for z in range(10)), (np.nan,) * 3], "<f4")


def pcd(form, points=POINTS):
    head = "# .PCD v0.7\nVERSION 0.7\nFIELDS normal x y z rgb\nSIZE 4 4 4 4 4\nTYPE F F F F U\nCOUNT 3 1 1 1 1\n"
    head += f"WIDTH 67\nHEIGHT 3\nVIEWPOINT 1 2 3 1 0 0 0\nPOINTS 201\nDATA {form}\n"
    fields = [np.ones((201, 3), "<f4"), *points.T[:, :, None], np.zeros((201, 1), "<f4")]
    if form == "ascii":
        return (head + "".join(" ".join(map(str, row)) + "\n" for row in np.hstack(fields))).encode()
    if form == "binary":
        return head.encode() + np.hstack(fields).tobytes()
    plain = b"".join(field.tobytes() for field in fields)
    return head.encode() + struct.pack("<II", len(lzf.compress(plain)), len(plain)) + lzf.compress(plain)


PLY_HEAD = "ply\nformat {} 1.0\nelement vertex 201\nproperty float x\nproperty float y\nproperty float z\n"
PLY_HEAD += "element face 0\nend_header\n"
CLOUDS = {
    "text.pcd": pcd("ascii"),
    "windows.PCD": pcd("ascii").decode().replace("\n", "\r\n").encode("utf-16"),
    "binary.pcd": pcd("binary"),
    "packed.pcd": pcd("binary_compressed"),
    "text.ply": (PLY_HEAD.format("ascii") + "".join(f"{x} {y} {z}\n" for x, y, z in POINTS)).encode(),
    "binary.ply": PLY_HEAD.format("binary_big_endian").encode() + POINTS.astype(">f4").tobytes(),
}


@pytest.mark.parametrize("name", CLOUDS)
def test_a_cloud_is_an_obstacle_where_its_pose_puts_it(load, name):
    assert gaps(load(name, CLOUDS[name]).scene, (0.3, 0.1, 0.05)) == pytest.approx([0.195])
    for kind in ("cloud", "mesh"):
        keys = f"id: scan, type: {kind}, file: {name}, scale: 10, position: [0, 0, 1], rpy_deg: [0, 0, 90]"
        scene = load("a.yaml", f"obstacles: [{{{keys}}}]").scene
        assert gaps(scene, (-1.9, 5, 1.9), (0, 4, 1)) == pytest.approx([0, 0.995], abs=1e-6)
    with pytest.raises(InputError, match=f"{name}.*declares"):
        load(name, CLOUDS[name][:-40])


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (pcd("binary", POINTS * 1000), "", "scale: 0.001"),
        (pcd("binary"), "scale: 0.001", "in metres already"),
        (pcd("binary", POINTS * 0), "", "no point"),
        (pcd("binary").replace(b" z ", b" w "), "", "fields x, y and z"),
        (pcd("binary").replace(b"POINTS 201", b"POINTS 200"), "", "WIDTH times"),
        (pcd("ascii").replace(b"0.5", b"0,5"), "", "decimal commas"),
        (pcd("binary"), "attached: true", "cannot be attached"),
        (pcd("binary"), "voxel: 0", "voxel"),
    ],
    ids=range(8),
)
def test_a_cloud_that_cannot_be_used_says_why(load, tmp_path, content, keys, cause):
    (tmp_path / "a.pcd").write_bytes(content)
    with pytest.raises(InputError, match=f"a.yaml.*{cause}"):
        load("a.yaml", f"obstacles: [{{id: scan, type: cloud, file: a.pcd, {keys}}}]")
