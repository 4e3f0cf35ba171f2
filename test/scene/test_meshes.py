import numpy as np
import pytest
import trimesh
from scipy.spatial import ConvexHull

from boundplanner_ros._support.cache import cache_folder
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.shapes import Box
from boundplanner_ros.scene import meshes
from boundplanner_ros.scene.decomposition import parts as decomposition
from boundplanner_ros.scene.decomposition.hulls import MAX_VERTICES
from boundplanner_ros.scene.decomposition.triangles import farthest
from boundplanner_ros.scene.meshes import TOLERANCE, convex_parts
from support.shapes import bin_mesh

TURN = trimesh.transformations.euler_matrix(0.3, 0.7, 1.1)


def covered(parts, points):
    inside = np.zeros(len(points), bool)
    for part in parts:
        faces = ConvexHull(part.rounded_hull()[0]).equations
        inside |= (points @ faces[:, :3].T + faces[:, 3] <= 1e-9).all(axis=1)
    return inside


def split(mesh):
    return decomposition.split(np.array(mesh.triangles), TOLERANCE)[0]


def assert_encloses_surface(parts, mesh):
    assert covered(parts, np.vstack([mesh.vertices, trimesh.sample.sample_surface(mesh, 5000, seed=1)[0]])).all()
    assert max(len(part.rounded_hull()[0]) for part in parts) <= MAX_VERTICES


def sheet_bin():
    box = trimesh.creation.box((0.5, 0.4, 0.3)).apply_translation((0, 0, 0.15))
    return trimesh.Trimesh(box.vertices, box.faces[box.face_normals[:, 2] < 0.5])


def muddled_bin():
    mesh = bin_mesh()
    return trimesh.Trimesh(mesh.vertices, np.vstack([mesh.faces[::2], mesh.faces[1::2, ::-1], [[0, 0, 1]]]))


@pytest.mark.parametrize("turn", [np.eye(4), TURN])
@pytest.mark.parametrize("make", [bin_mesh, sheet_bin, muddled_bin, lambda: bin_mesh(wall=0.002, taper=0.02)])
def test_a_bin_is_enclosed_and_stays_open(make, turn):
    mesh = make().apply_transform(turn)
    parts = split(mesh)
    assert_encloses_surface(parts, mesh)
    hollow = np.random.default_rng(0).uniform((-0.22, -0.17, 0.016), (0.22, 0.17, 0.4), (5000, 3))
    assert not covered(parts, trimesh.transform_points(hollow, turn)).any()
    assert len(parts) <= 20


def test_a_turned_single_precision_bin_becomes_five_boxes():
    triangles = bin_mesh().subdivide().apply_transform(TURN).triangles.astype(np.float32).astype(float)
    assert [type(part.shape) for part in decomposition.split(triangles, TOLERANCE)[0]] == [Box] * 5


def test_a_torus_is_filled_and_overshot_by_little():
    mesh = trimesh.creation.torus(0.2, 0.06)
    parts = split(mesh)
    points = np.random.default_rng(0).uniform((-0.3, -0.3, -0.1), (0.3, 0.3, 0.1), (40_000, 3))
    height = np.hypot(np.hypot(points[:, 0], points[:, 1]) - 0.2, points[:, 2]) - 0.06
    inside = covered(parts, points)
    assert_encloses_surface(parts, mesh)
    assert inside[height < -0.002].all()
    assert height[inside].max() < 1.5 * TOLERANCE


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_bodies_are_filled(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(0.02, 0.3, (3, 3))
    poses = [trimesh.transformations.compose_matrix(None, None, *rng.normal(0, [[1], [0.05]], (2, 3))) for _ in sizes]
    mesh = trimesh.util.concatenate([trimesh.creation.box(*box) for box in zip(sizes, poses, strict=True)])
    parts = split(mesh)
    assert_encloses_surface(parts, mesh)
    for size, pose in zip(sizes, poses, strict=True):
        assert covered(parts, trimesh.transform_points(rng.uniform(-0.5, 0.5, (2000, 3)) * size, pose)).all()


def test_a_closed_room_keeps_its_inside_free():
    inner = trimesh.creation.box((1.9, 1.9, 1.9))
    inner.invert()
    parts = split(trimesh.creation.box((2, 2, 2)) + inner)
    assert covered(parts, np.array([[0, 0, 0], [0.94, 0.94, 0.94], [0.97, 0, 0]])).tolist() == [False, False, True]


def test_running_out_of_parts_still_encloses_and_says_how_loosely(monkeypatch):
    monkeypatch.setattr(decomposition, "MAX_PIECES", 3)
    mesh = trimesh.creation.torus(0.2, 0.06)
    parts, overshoot = decomposition.split(np.array(mesh.triangles), TOLERANCE)
    assert_encloses_surface(parts, mesh)
    assert len(parts) == 3 and overshoot > 2 * TOLERANCE


@pytest.mark.parametrize("corners", [np.eye(3), [[0, 0, 0], [1, 0, 0], [0.5, 0, 0]], np.ones((3, 3))])
def test_a_lone_or_collapsed_triangle_is_enclosed(corners):
    assert covered(convex_parts(corners, [[0, 1, 2]]), np.array(corners, float)).all()


def test_distances_to_triangles_agree_with_trimesh():
    rng = np.random.default_rng(0)
    triangles, points = rng.normal(size=(20, 3, 3)), rng.normal(size=(30, 3))
    for point in points:
        closest = trimesh.triangles.closest_point(triangles, np.tile(point, (20, 1)))
        assert farthest(triangles, point[None], 0.0)[0] == pytest.approx(np.linalg.norm(closest - point, axis=1).min())


def test_parts_are_cached_and_a_damaged_entry_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("BOUNDPLANNER_CACHE", str(tmp_path))
    splits, real = [], decomposition.split
    monkeypatch.setattr(decomposition, "split", lambda *given: splits.append(1) or real(*given))
    mesh = bin_mesh(taper=0.03)

    def corners():
        return np.vstack([part.rounded_hull()[0] for part in convex_parts(mesh.vertices, mesh.faces)])

    first = corners()
    assert corners() == pytest.approx(first) and len(splits) == 1
    (entry,) = cache_folder("meshes").iterdir()
    entry.write_text(entry.read_text()[:100])
    assert corners() == pytest.approx(first) and len(splits) == 2


@pytest.mark.parametrize(
    ("vertices", "triangles", "message"),
    [
        (np.eye(3) * 20, [[0, 1, 2]], "millimetres.*`scale: 0.001`"),
        (np.eye(3), [[1, 2, 3]], "counted from 0"),
        (np.eye(3), [[-1, 0, 1]], "counted from 0"),
        (np.eye(3), [], "no triangles"),
        (np.eye(3) * np.nan, [[0, 1, 2]], "NaN"),
        (np.eye(3), np.zeros((meshes.MAX_TRIANGLES + 1, 3), np.int8), "limit is 2,000,000"),
    ],
)
def test_a_bad_mesh_is_refused(vertices, triangles, message):
    with pytest.raises(InputError, match=message):
        convex_parts(vertices, triangles)
