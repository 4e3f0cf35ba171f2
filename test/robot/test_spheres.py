"""The body model beside the real meshes."""

import coal
import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import CORNER_SIGNS, Box, Convex, Cylinder
from boundplanner_ros.robot.fitting.capsules import capsule_spheres
from boundplanner_ros.robot.fitting.spheres import overshoots
from boundplanner_ros.robot.fitting.surfaces import hull_surface
from boundplanner_ros.robot.loading.self_pairs import APART, gaps, sphere_gaps
from boundplanner_ros.scene.scene import Obstacle, Scene
from support.arms import SMALL_ARM, arm, example_arm
from support.meshes import MeshChecker
from support.six_joints import box, hung, limit, six_joints, urdf

OVERSHOOT = {"iiwa14": 0.007, "panda": 0.01, "ur5": 0.01}


@pytest.fixture(scope="module", params=OVERSHOOT)
def checker(request):
    return MeshChecker(arm() if request.param == "iiwa14" else example_arm(request.param))


def link_meshes(checker):
    """For each frame, its real mesh in that frame."""
    meshes = {}
    for link in checker.links:
        if isinstance(shape := link.geometry, coal.BVHModelBase) and not link.is_tool:
            faces = [[shape.tri_indices(index)[corner] for corner in range(3)] for index in range(shape.num_tris)]
            meshes[link.frame] = trimesh.Trimesh(shape.vertices(), faces).apply_transform(link.placement)
    return meshes


def spheres(robot, frame):
    return np.column_stack([robot.sphere_centres, robot.sphere_radii])[robot.sphere_frames == frame]


def outside(points, balls):
    return (cdist(points, balls[:, :3]) - balls[:, 3]).min(axis=1).max()


def winding_number(mesh, point):
    a, b, c = ((corner := mesh.triangles[:, i] - point) / np.linalg.norm(corner, axis=1)[:, None] for i in range(3))
    return np.arctan2((a * np.cross(b, c)).sum(1), 1 + (a * b + b * c + c * a).sum(1)).sum() / (2 * np.pi)


def test_the_spheres_enclose_every_mesh(checker):
    meshes = link_meshes(checker)
    assert len(meshes) == checker.robot.joint_count + 1
    for frame, mesh in meshes.items():
        points = np.vstack([mesh.vertices, trimesh.sample.sample_surface(mesh, 20_000, seed=0)[0]])
        assert outside(points, spheres(checker.robot, frame)) < 1e-7, frame


def test_the_moving_spheres_overshoot_the_meshes_by_under_a_centimetre(checker):
    robot, rng = checker.robot, np.random.default_rng(0)
    pieces = [link for link in checker.links if not link.is_tool]
    meshes, frames = link_meshes(checker), checker.frames(rng.uniform(robot.lower, robot.upper))[0]
    placed = [mesh.apply_transform(frames[frame]) for frame, mesh in meshes.items()]
    surface = [trimesh.sample.sample_surface(mesh, int(mesh.area * 3e5), seed=0)[0] for mesh in placed]
    poses = [Pose.from_matrix(frames[link.frame] @ link.placement) for link in pieces]
    boxes = [(pose, link) for pose, link in zip(poses, pieces, strict=True) if isinstance(link.geometry, coal.Box)]
    surface += [pose.apply(rng.uniform(-link.half, link.half, (500, 3))) for pose, link in boxes]
    centres = np.einsum("sij,sj->si", frames[robot.sphere_frames, :3], np.insert(robot.sphere_centres, 3, 1, axis=1))
    directions = rng.normal(size=(30, len(centres), 3))
    points = centres + directions * (robot.sphere_radii / np.linalg.norm(directions, axis=2))[..., None]
    points, owners = points[:, robot.sphere_frames > 0], robot.sphere_frames[robot.sphere_frames > 0]
    tree = KDTree(np.vstack(surface), balanced_tree=False)
    far = np.isinf(tree.query(points, distance_upper_bound=OVERSHOOT[robot.name])[0])
    assert not far.all()
    for point, owner in zip(points[far], np.broadcast_to(owners, far.shape)[far], strict=True):
        nearby = (placed[frame] for frame in (owner, owner - 1, min(owner + 1, robot.joint_count)))
        assert any(abs(winding_number(mesh, point)) > 0.5 for mesh in nearby), f"frame {owner}"


def test_links_never_touch_unless_checked_spheres_do(checker):
    robot = checker.robot
    links_only = MeshChecker(robot)
    links_only.links, links_only.tool = [link for link in checker.links if not link.is_tool], []
    postures = np.random.default_rng(1).uniform(robot.lower, robot.upper, (2000, robot.joint_count))
    balls = [spheres(robot, frame) for frame in range(robot.joint_count + 1)]
    clear = np.all([gaps(robot, balls, near, far, postures) > 0 for near, far in robot.self_pairs], axis=0)
    for groups in robot.partial_pairs:
        near, far = (robot.sphere_frames[group[0]] for group in groups)
        chosen = (np.vstack(balls)[group] for group in groups)
        clear &= sphere_gaps(*chosen, robot.frame_in(far, near, postures)).min(axis=1) > 0
    assert 0.4 < clear.mean() < 1
    assert links_only.contact(postures[clear], Scene()) == ""


@pytest.mark.parametrize("model", ["iiwa14", "iiwa7"])
def test_an_iiwas_spheres_leave_its_wrist_free_to_turn(model):
    robot = arm(model=model)
    postures = np.tile(robot.home, (300, 1))
    postures[:, 4:] = np.random.default_rng(0).uniform(robot.lower[4:], robot.upper[4:], (300, 3))
    balls = [spheres(robot, frame) for frame in range(8)]
    assert min(gaps(robot, balls, near, far, postures).min() for near, far in robot.self_pairs) > 0.02


def test_a_longer_media_flange_is_enclosed_up_to_its_face():
    angles, heights = np.meshgrid(np.linspace(0, 2 * np.pi, 90), np.linspace(0, 0.152 - 0.091, 30))
    rim = np.stack([0.052 * np.cos(angles), 0.052 * np.sin(angles), heights], axis=-1).reshape(-1, 3)
    assert outside(rim, spheres(arm(model="iiwa7", flange_length=0.152), 7)) <= 0 < outside(rim, spheres(arm(), 7))


def test_a_mesh_without_an_inside_is_fitted_as_a_solid(tmp_path):
    tube = trimesh.creation.cylinder(0.03, 0.1)
    tube.update_faces(np.abs(tube.face_normals[:, 2]) < 0.5)
    tube.export(tmp_path / "tube.stl")
    (tmp_path / "arm.urdf").write_text(SMALL_ARM.replace('sphere radius="0.04"', 'mesh filename="tube.stl"'))
    balls = spheres(arm(model=str(tmp_path / "arm.urdf")), 1)
    assert outside(np.vstack([tube.sample(5000), np.zeros(3)]) + np.array([0, 0, 0.1]), balls) < 1e-7
    assert len(balls) < 50


def test_the_mesh_checker_measures_a_known_gap_and_finds_contacts():
    checker, upright = MeshChecker(arm()), np.zeros((1, 7))

    def lid(height, **options):
        return Scene(
            [Obstacle("lid", (Convex(Box(np.array([1, 1, 0.1]))),), Pose(np.array([0, 0, height])), **options)]
        )

    assert checker.clearance(upright, lid(1.477 + 0.05 + 0.02)) == pytest.approx(0.02, abs=1e-6)
    assert checker.contact(upright, lid(1.477 + 0.051)) == ""
    assert checker.contact(upright, lid(1.477 + 0.049)) == "the tool touches lid at sample 0"
    assert checker.contact(upright, lid(1.5, touchable=True)) == ""
    assert "lid at sample 1" in checker.contact(np.zeros((2, 7)), lid(2, velocity=np.array([0, 0, -1])), times=[0, 1])
    assert "the tool" in checker.contact(np.deg2rad([[0, 75, 0, -120, 0, 85, 0]]), Scene())


def test_the_gaps_between_spheres_are_those_of_all_pairs():
    rng = np.random.default_rng(0)
    fixed, moved = (np.column_stack([rng.uniform(-0.3, 0.3, (n, 3)), rng.uniform(0.01, 0.05, n)]) for n in (70, 30))
    pose = Pose.from_rpy(rng.uniform(-0.2, 0.2, 3), rng.uniform(-3, 3, 3))
    expected = (cdist(pose.apply(moved[:, :3]), fixed[:, :3]) - fixed[:, 3]).min(axis=1) - moved[:, 3]
    assert sphere_gaps(fixed, moved, pose.matrix[None])[0] == pytest.approx(np.minimum(expected, APART))


def test_a_rail_and_a_post_far_from_it_are_each_enclosed_closely(tmp_path):
    sizes, centres = np.array([(6, 0.05, 0.04), (0.05, 0.05, 0.2)]), np.array([(3, 0, -0.1), (0, 4, 2)])
    boxes = "".join(box(*(" ".join(map(str, row)) for row in each)) for each in zip(sizes, centres, strict=True))
    slide = hung("base", "rail", kind="prismatic", motion=limit(0, 5.5))
    text = six_joints(), slide.replace('<link name="base"></link>', "")
    balls = spheres(arm(model=urdf(tmp_path, f'<link name="rail">{boxes}</link>', *text)), 0)
    rng = np.random.default_rng(0)
    for size, centre in zip(sizes, centres, strict=True):
        assert outside(centre + size / 2 * rng.normal(0, 1.5, (5000, 3)).clip(-1, 1), balls) < 1e-7
    tips = balls[:, :3] + balls[:, 3:] * np.array([(0, 0, 1), (0, 0.8, 0.6), (0.6, -0.8, 0)])[:, None]
    beyond = np.linalg.norm((np.abs(tips[..., None, :] - centres) - sizes / 2).clip(0), axis=-1).min(axis=-1)
    above_the_foot = tips[..., 2] > np.where(tips[..., 1] > 1, 1.9, -0.12)
    assert 0.005 < beyond[above_the_foot].max() < 0.0075


@pytest.mark.parametrize("seed", range(3))
def test_a_capsule_is_a_row_of_spheres_within_a_millimetre_of_it(seed):
    rng = np.random.default_rng(seed)
    radius, length = rng.uniform(0.01, 0.3, 2)
    cylinder, pose = Cylinder(radius, length), Pose.from_rpy(rng.normal(size=3), rng.normal(size=3))
    ends = np.insert(pose.apply(np.array([[0, 0, -length / 2], [0, 0, length / 2]])), 3, radius, axis=1)
    row = capsule_spheres(cylinder, pose, ends)
    skin = pose.apply(np.column_stack([np.full(999, radius), np.zeros(999), np.linspace(-0.5, 0.5, 999) * length]))
    assert outside(skin, row) < 1e-12 and row[:, 3].max() <= radius + 0.001
    assert (np.abs(pose.inverse().apply(row[:, :3])) < [1e-9, 1e-9, length / 2]).all()
    assert capsule_spheres(cylinder, pose, ends[:1]) is None
    assert capsule_spheres(cylinder, pose, ends - [0, 0, 0, 0.002]) is None


def test_on_an_arm_of_many_large_links_those_give_way_and_the_wrist_does_not():
    large, small = (hull_surface(CORNER_SIGNS * side / 2) for side in (0.62, 0.1))
    robot = arm()
    assert overshoots(robot, [large, large, *[small] * 6], 0.007) == [0.007] * 8
    found = overshoots(robot, [*[large] * 6, small, small], 0.007)
    assert found[-2:] == [0.007, 0.007] and min(found[1:6]) > 0.008
