"""What the cameras remember and clear, on rendered frames."""

import numpy as np
import pytest

from boundplanner_ros import BoundMPC, GoalExecutive, depth_to_points
from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.cloud_fusion import UNSEEN, Cloud
from boundplanner_ros.executive.cloud_sources import CloudSources
from boundplanner_ros.executive.driver import Driver
from boundplanner_ros.executive.scene_monitor import SceneMonitor, SceneUpdate
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene import scene as scene_module
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings.files import load_settings
from support.depth_camera import DepthCamera, arm_spheres, around, looking
from support.scenes import box

ROBOT = load_robot()
CAMERA = DepthCamera()
CENTRE = np.array([-0.7, 0.0, 0.5])
CRATE = around(CENTRE, [0.1, 0.13, 0.15])
SCREEN = around([-1.1, 0.0, 0.5], [0.02, 0.3, 0.3])
FRONT = looking([-1.5, 0.0, 0.5], CENTRE)
AWAY = looking([-1.5, 0.0, 0.5], [-1.5, 1.0, 0.5])
SIDE = looking([-0.9, 0.8, 0.7], CENTRE)
REGION = around(CENTRE, [0.3, 0.3, 0.3])


class Cell(Driver):
    """A scene monitor whose cameras send a frame every 0.1 s."""

    def __init__(self, held=None, **settings):
        settings = load_settings(overrides={f"scene.{name}": value for name, value in settings.items()})
        self.now = 0.0
        self.posture = ROBOT.home
        self.stops = []
        self.monitor = SceneMonitor(CloudSources(ROBOT, settings), self, self.stops.append)
        self.monitor.take_over(held or Scene(), Scene(), 0, self.now)

    send_scene = send_path = stop = report = warn = lambda *_: None

    def send(self, points, pose, frame="camera"):
        cloud = Cloud(points, pose, self.posture)
        self.monitor.receive_cloud(frame, lambda: cloud, self.now, self.now)

    def see(self, pose, *boxes, frame="camera", spheres=()):
        self.take(CAMERA.points(pose, boxes, spheres), pose, frame)

    def take(self, points, pose, frame="camera"):
        self.now += 0.1
        self.send(points, pose, frame)
        self.monitor.step()

    def covers(self, points, id=None):
        obstacles = [item for item in self.monitor.scene.obstacles.values() if id in (None, item.id)]
        boxes = np.vstack([np.zeros((0, 6)), *(item.boxes for item in obstacles)])
        points = np.reshape(points, (-1, 1, 3))
        return ((boxes[:, :3] <= points) & (points <= boxes[:, 3:])).all(axis=2).any(axis=1)


def surface(pose, corners=CRATE):
    """The points of a box that a camera sees."""
    points = pose.apply(CAMERA.points(pose, [corners]))
    return points[np.abs(points).max(axis=1) < 2.5]


FACE = surface(FRONT)


def holed(points):
    return np.where((points[:, 2] < 1.0)[:, None], np.nan, points)


@pytest.mark.parametrize(
    ("points", "pose"),
    [
        pytest.param(CAMERA.points(FRONT, [SCREEN]), FRONT, id="behind a screen"),
        pytest.param(CAMERA.points(AWAY), AWAY, id="out of view"),
        pytest.param(holed(CAMERA.points(FRONT, [CRATE])), FRONT, id="no returns from it"),
    ],
)
def test_a_hidden_obstacle_stays_until_it_is_seen_to_be_gone(points, pose):
    cell = Cell()
    cell.see(FRONT, CRATE)
    for _ in range(3):
        cell.take(points, pose)
    assert cell.covers(FACE).all()
    cell.see(FRONT)
    assert not len(cell.monitor.scene.obstacles["cloud:camera"].boxes)


def test_what_the_arm_hides_stays_and_the_arm_leaves_no_trail():
    cell = Cell()
    eye = looking([1.2, 0.0, 0.5], CENTRE)
    hidden = 0
    for turn in np.linspace(-1.5, 0.0, 5):
        cell.posture = np.array([turn, 1.2, 0, 0, 0, 0, 0]) if turn else np.zeros(7)
        points = CAMERA.points(eye, [CRATE], arm_spheres(ROBOT, cell.posture))
        hidden = max(hidden, len(surface(eye)) - np.count_nonzero(np.abs(points[:, 2] - 1.85) < 0.01))
        cell.take(points, eye)
    boxes = cell.monitor.scene.obstacles["cloud:camera"].boxes
    assert hidden > 50 and boxes[:, 3].max() < CRATE[3] + 0.01
    cell = Cell()
    cell.see(eye, CRATE)
    cell.posture = np.zeros(7)
    cell.take(points, eye)
    assert cell.covers(surface(eye)).all()


@pytest.mark.parametrize(("memory", "frames"), [(0.0, 0), (0.35, 3)])
def test_memory_ends_after_its_time_from_the_last_sight(memory, frames):
    cell = Cell(cloud_memory=memory)
    for _ in range(5):
        cell.see(FRONT, CRATE)
    stays = []
    for _ in range(5):
        cell.see(AWAY)
        stays.append(bool(cell.covers(FACE).any()))
    assert stays == [True] * frames + [False] * (5 - frames)


@pytest.mark.parametrize(("settings", "stays"), [({}, False), ({"cloud_memory": 5}, True)])
def test_a_cloud_in_the_base_frame_has_no_rays_and_is_remembered_only_on_request(settings, stays):
    cell = Cell(**settings)
    cell.take(FACE, Pose())
    cell.take(2 * FACE, Pose())
    assert cell.covers(FACE).tolist() == [stays] * len(FACE)


def test_another_camera_clears_a_memory_but_not_what_is_in_sight():
    cell = Cell()
    cell.see(FRONT, CRATE)
    cell.see(SIDE, frame="side")
    assert cell.covers(FACE).all()
    cell.see(AWAY)
    cell.send(CAMERA.points(SIDE, [CRATE]), SIDE, "side")
    cell.monitor.step()
    assert cell.covers(FACE, "cloud:camera").all()
    cell.see(SIDE, frame="side")
    assert not cell.covers(FACE).any()


def test_a_late_frame_does_not_clear_what_has_come_since():
    cell = Cell()
    cell.see(FRONT, CRATE)
    cell.see(AWAY)
    cell.now = -0.1
    cell.see(SIDE, frame="side")
    assert cell.covers(FACE).all() and not cell.monitor.error


@pytest.mark.parametrize("seed", range(3))
def test_no_view_wears_away_a_thing_that_stays(seed):
    rng = np.random.default_rng(seed)
    board = around(CENTRE + rng.uniform(-0.02, 0.02, 3), rng.permutation([0.02, 0.1, 0.2]))
    cell = Cell()
    seen = []
    for _ in range(12):
        eye = looking(CENTRE + rng.uniform([-0.6, -0.6, -0.6], [-0.25, 0.6, 0.6]), CENTRE + rng.normal(0, 0.15, 3))
        cell.take(CAMERA.points(eye, [board]) * rng.normal(1.0, 0.001, (160 * 120, 1)), eye)
        seen.append(surface(eye, board)[::5])
    assert cell.covers(np.vstack(seen)).all()


def test_a_thing_taken_off_a_table_leaves_the_table_and_little_else():
    table = np.array([-1.0, -0.3, 0.3, -0.4, 0.3, CRATE[2]])
    eye = looking([-1.0, 0.1, 1.1], CENTRE)
    cell = Cell()
    cell.see(eye, table, CRATE)
    cell.see(eye, table)
    assert cell.monitor.scene.obstacles["cloud:camera"].boxes[:, 5].max() < table[5] + 0.025
    assert cell.covers(surface(eye, table)[::9]).all()


@pytest.mark.parametrize(("blind", "gap"), [(FACE * np.nan, 0.005), (FACE * np.nan, 0.0), (FACE[:3] + 9, 0.0)])
@pytest.mark.parametrize("pose", [Pose(), FRONT], ids=["base frame", "camera frame"])
def test_a_blind_frame_in_the_same_tick_does_not_displace_a_sound_one(pose, blind, gap):
    cell = Cell()
    cell.now = 0.1
    cell.send(pose.inverse().apply(FACE), pose)
    cell.now += gap
    cell.send(blind, pose)
    cell.monitor.step()
    clouds = cell.monitor.clouds
    assert cell.covers(FACE).all() and "lens covered" in clouds.blindness()
    assert clouds.age(cell.now) == pytest.approx(gap)
    cell.send(blind, pose)
    cell.take(pose.inverse().apply(FACE), pose)
    assert not clouds.blindness() and clouds.age(cell.now) == 0


def test_of_a_backlog_only_what_came_last_is_read():
    cell = Cell()
    cloud = Cloud(CAMERA.points(FRONT), FRONT, ROBOT.home)
    read = []
    for number, time in enumerate([0.0, 0.01, 0.02, 0.02]):
        cell.monitor.receive_cloud("camera", lambda number=number: read.append(number) or cloud, time, time)
    cell.monitor.step()
    cell.monitor.step()
    assert read == [3, 2]


def test_a_grasp_forgets_the_object_and_nothing_else():
    tcp = ROBOT.tcp_pose(ROBOT.home)
    centre = tcp.apply(np.array([[0, 0, 0.12]]))[0]
    eye = looking(centre + np.array([0.5, 0, 0]), centre)
    cell = Cell(unseen_box=around(centre, [0.06] * 3))
    cell.see(FRONT, CRATE)
    cell.see(eye, CRATE, around(centre, [0.06] * 3))
    assert cell.covers(centre, UNSEEN).all() and cell.covers(centre + np.array([0.03, 0, 0]), "cloud:camera").all()
    cup = box("cup", [0.06] * 3, centre)
    cell.monitor.receive_update(SceneUpdate(lambda scene: scene.with_obstacles(cup).attach("cup", tcp)), 0.0)
    cell.see(AWAY, frame="other")
    assert not cell.covers([centre, centre + np.array([0.03, 0, 0])]).any() and cell.covers(FACE).all()


def test_a_new_planner_goes_on_with_the_memory_of_the_last():
    cell = Cell(unseen_box=REGION + 1)
    cell.see(SIDE, CRATE)
    cell.see(FRONT, CRATE)
    heir = Cell(cell.monitor.scene)
    heir.see(AWAY)
    assert heir.covers(FACE).all() and heir.covers(surface(SIDE)).all() and UNSEEN not in heir.monitor.scene.obstacles
    heir.see(FRONT)
    assert not heir.covers(FACE).any()


def test_an_inherited_cloud_that_is_too_large_to_remember_stays_in_the_scene():
    heir = Cell(Scene([Obstacle("cloud:camera", boxes=[[-2, -2, -1, 2, 2, 0]])]), voxel=0.002)
    heir.monitor.step()
    assert heir.covers([0, 0, -0.5]).all()


def test_unseen_space_is_occupied_until_a_camera_sees_through_it():
    cell = Cell(unseen_box=REGION, cloud_memory=0)
    places = np.random.default_rng(0).uniform(REGION[:3], REGION[3:], (2000, 3))
    assert cell.covers(places).all()
    cell.see(AWAY)
    cell.take(FRONT.apply(CAMERA.points(FRONT)), Pose(), "merged")
    assert cell.covers(places).all()
    cell.see(FRONT, CRATE)
    # Where each line of sight crosses the plane of the crate's face.
    sights = places - FRONT.position
    crossings = np.abs(FRONT.position + sights * (CRATE[0] - FRONT.position[0]) / sights[:, :1] - CENTRE)[:, 1:]
    beside = (crossings - (CRATE[4:] - CENTRE[1:])).max(axis=1)
    assert cell.covers(places[(beside <= 0) & (places[:, 0] > CRATE[0])]).all()
    assert not cell.covers(places[(beside > 0.04) | (places[:, 0] < CRATE[0] - 0.02)]).any()
    cell.see(FRONT)
    assert not cell.covers(places).any()
    cell.see(FRONT, CRATE)
    cell.see(AWAY)
    assert cell.covers(FACE).all(), "inside the box, nothing is forgotten"
    cell.monitor.receive_update(SceneUpdate(lambda scene: scene.without("cloud:camera"), ["cloud:camera"]), 0.0)
    cell.monitor.step()
    assert cell.covers(places).all()


def test_the_arm_frees_only_the_unseen_space_where_it_first_stands():
    cell = Cell(unseen_box=[-0.3, -0.8, 0, 0.9, 0.8, 1.2])
    cell.see(AWAY)
    assert not cell.covers(arm_spheres(ROBOT, ROBOT.home)[:, :3]).any()
    cell.posture = ROBOT.home + np.eye(7)[0]
    cell.see(AWAY)
    assert cell.covers(ROBOT.tcp_pose(cell.posture).position).all()


def test_an_executive_in_ones_own_loop_takes_depth_images_and_stops_without_them():
    settings = load_settings(overrides={"safety.cloud_timeout": 0.1})
    mpc = BoundMPC(ROBOT, settings)
    mpc.reset(ROBOT.home, Scene())
    executive = GoalExecutive(ROBOT, settings, mpc)
    for tick in range(20):
        now = tick / 100
        if tick < 2:
            pose = (FRONT, AWAY)[tick]
            points = depth_to_points(CAMERA.depth(pose, [CRATE]), CAMERA.matrix)
            executive.receive_cloud(points, pose, ROBOT.home, now, now)
        executive.step(now)
        mpc.step(now, ROBOT.home)
    assert mpc.scene.world.distance(FACE[:1])[0] <= 0 and not mpc.enabled and "point cloud source" in mpc.reason


def test_clouds_that_do_not_fit_into_the_scene_stop_the_arm(monkeypatch):
    cell = Cell()
    cell.see(AWAY)
    monkeypatch.setattr(scene_module, "MAX_BOXES", 0)
    cell.see(FRONT, CRATE)
    assert "the limit is 0" in cell.stops[0] and cell.monitor.clouds.age(cell.now) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cloud_memory": -0.5}, "0 or more, or -1"),
        ({"unseen_box": [0, 0, 0]}, "lower x, y and z"),
        ({"unseen_box": [0, 1, 0, 1, 0, 1]}, "lower x, y and z"),
        ({"unseen_box": [0, 0, 0, 5, 5, 5]}, "15,625,000 voxels"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Cell(**settings)
