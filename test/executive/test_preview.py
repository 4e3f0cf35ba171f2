"""A preview is what the arm then does, and is refused once it would not be."""

from dataclasses import replace

import numpy as np
import pytest

import boundplanner_ros as bp
from boundplanner_ros.control.mpc.rti_step import RtiStep
from boundplanner_ros.executive.previewer import KEPT
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from support.meshes import MeshChecker

ROBOT = bp.load_robot()
SETTINGS = bp.load_settings(overrides={"planner.time_budget": 60, "safety.cloud_timeout": 0})
TURN = np.eye(7)[0]
NEAR = bp.JointGoal(ROBOT.home + 0.05 * TURN)
FAR = bp.JointGoal(ROBOT.home + TURN)
CRATE = bp.Obstacle("crate", bp.Box([0.1, 0.1, 0.1]), bp.Pose([-1.0, 0.0, 0.3]))
MIDWAY = ROBOT.tcp_pose(ROBOT.home + 0.7 * TURN)


@pytest.fixture
def loop():
    loop = bp.ClosedLoop(ROBOT, SETTINGS)
    loop.reset(ROBOT.home, bp.Scene([CRATE]))
    return loop


def finish(loop):
    while loop.busy:
        loop.step()
    return loop.finish("").q


def test_from_the_same_instant_the_arm_does_exactly_what_the_preview_shows(loop):
    preview = loop.preview(FAR)
    loop.execute(preview)
    commanded = finish(loop)
    expected = [preview.position_at(loop.dt * tick) for tick in range(len(commanded))]
    np.testing.assert_allclose(commanded, expected, atol=1e-9)


def test_the_arm_does_what_the_preview_shows_and_nothing_before():
    cell = bp.load_scene("open_box")
    loop = bp.ClosedLoop(ROBOT, SETTINGS, lagging=True)
    loop.reset(cell.start, cell.scene)
    preview = loop.preview(cell.goals[0])
    for _ in range(13):
        loop.step()
    assert loop.history.paths == [] and loop.history.goal_events == [] and np.ptp(loop.history.commanded, 0).max() == 0

    handle = loop.execute(preview)
    commanded = finish(loop)[13:]
    assert handle.state is bp.GoalState.REACHED and handle.preview_id == preview.id and handle.plan_count == 0
    expected = [preview.position_at(loop.dt * tick) for tick in range(len(commanded))]
    # A later start rounds the times otherwise. That can give the solver one more step, of 0.3 mrad, before it rests.
    np.testing.assert_allclose(commanded, expected, atol=1e-3)
    moved = np.array([cycle.posture for cycle in loop.history.cycles])
    assert preview.clearance == pytest.approx(clearances(Body(ROBOT), cell.scene.world, moved)[:, 0].min(), abs=5e-4)
    last_motion = np.flatnonzero(np.diff(commanded, axis=0).any(axis=1))[-1] + 1
    assert preview.duration == pytest.approx(loop.dt * last_motion, abs=2 * loop.dt)


def test_the_clearance_is_the_least_of_the_whole_motion(loop):
    loop.set_scene(bp.Scene([bp.Obstacle("ball", bp.Sphere(0.05), bp.Pose(MIDWAY.position * [1.5, 1.5, 1.0]))]))
    preview = loop.preview(FAR)
    checker = MeshChecker(ROBOT)
    least = checker.clearance(preview.postures, loop.scene)
    assert least - 0.002 < preview.clearance <= least + 1e-6
    assert least < checker.clearance(preview.postures[[0, -1]], loop.scene) - 0.003
    assert str(preview).endswith(f"{1e3 * preview.clearance:.0f} mm (the tool to 'ball')")


def move_the_arm(loop):
    loop.set_goal(bp.JointGoal(ROBOT.home - 0.02 * TURN))
    finish(loop)


def block_with_a_cloud(loop):
    loop.send_cloud(MIDWAY.position + np.linspace([0, 0, -0.05], [0, 0, 0.05], 500))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (move_the_arm, "the arm has moved"),
        (lambda loop: loop.set_goal(NEAR), "has a goal"),
        (lambda loop: loop.set_scene(loop.scene.with_obstacles(replace(CRATE, id="bin"))), "'bin' has been added"),
        (lambda loop: loop.update_scene(lambda scene: scene.without("crate")), "'crate' has been removed"),
        (lambda loop: loop.set_scene(loop.scene.moved("crate", bp.Pose([-1.0, 0.001, 0.3]))), "'crate' has moved"),
        (lambda loop: loop.set_scene(loop.scene.allow_contact("crate")), "'crate' has changed"),
        (lambda loop: loop.set_scene(loop.scene.attach("crate", bp.Pose())), "'crate' has been attached"),
        (lambda loop: loop.set_limits(replace(SETTINGS.limits, speed_scale=0.5)), "the speed"),
        (block_with_a_cloud, "point cloud"),
        (lambda loop: loop.reset(ROBOT.home, loop.scene), "there is no preview"),
    ],
)
def test_a_change_is_refused_by_name(loop, change, cause):
    preview = loop.preview(FAR)
    change(loop)
    paths = len(loop.history.paths)
    handle = loop.execute(preview)
    assert handle.state is bp.GoalState.REFUSED and cause in handle.reason
    assert len(loop.history.paths) == paths


def test_the_same_obstacle_again_and_a_cloud_out_of_the_way_are_no_change(loop):
    preview = loop.preview(NEAR)
    loop.set_scene(loop.scene.with_obstacles(replace(CRATE, parts=bp.Box([0.1, 0.1, 0.1]))))
    loop.send_cloud(np.linspace([-1.0, 1.0, 0.0], [-1.0, 1.0, 0.5], 500))
    handle = loop.execute(preview.id)
    finish(loop)
    assert handle.state is bp.GoalState.REACHED and "cloud:camera" in loop.scene.obstacles


def test_an_obstacle_with_a_velocity_outdates_a_preview(loop):
    loop.set_scene(loop.scene.moved("crate", CRATE.pose, [0.0, 0.1, 0.0]))
    preview = loop.preview(NEAR)
    loop.step()
    assert "'crate' has moved" in loop.execute(preview).reason


@pytest.mark.parametrize(("ticks", "cause"), [(0, "'ball' has been added"), (10, "no other is taken")])
def test_an_execution_that_is_blocked_takes_no_other_way(loop, ticks, cause):
    handle = loop.execute(loop.preview(FAR))
    for _ in range(ticks):
        loop.step()
    loop.set_scene(loop.scene.with_obstacles(bp.Obstacle("ball", bp.Sphere(0.03), MIDWAY)))
    postures = finish(loop)
    assert handle.state is bp.GoalState.FAILED and cause in handle.reason
    assert len(loop.history.paths) == (ticks > 0) and postures[-1, 0] < ROBOT.home[0] + 0.5


def test_a_running_goal_goes_on_exactly_as_without_the_request(loop):
    loop.set_goal(NEAR)
    undisturbed = finish(loop)
    loop.reset(ROBOT.home, loop.scene)
    loop.set_goal(NEAR)
    loop.step()
    with pytest.raises(bp.PlanningError, match="starts from rest"):
        loop.preview(FAR)
    np.testing.assert_array_equal(finish(loop), undisturbed)


def test_a_goal_that_arrives_during_a_preview_ends_it(loop, monkeypatch):
    plan = bp.Planner.plan
    loop.preview(NEAR)
    monkeypatch.setattr(bp.Planner, "plan", lambda *arguments: loop.set_goal(NEAR) and plan(*arguments))
    with pytest.raises(bp.PlanningError, match="a goal has arrived"):
        loop.preview(FAR)


def test_a_disabled_arm_previews_but_does_not_execute():
    settings = bp.load_settings(overrides={"safety.auto_enable": False}, base=SETTINGS)
    loop = bp.ClosedLoop(ROBOT, settings)
    loop.controller.stop(loop.now)
    for _ in range(50):
        loop.step()
    handle = loop.execute(loop.preview(NEAR))
    finish(loop)
    assert handle.state is bp.GoalState.REFUSED and "disabled" in handle.reason


def test_goals_without_a_preview_name_the_cause(loop):
    with pytest.raises(bp.PlanningError, match="reach"):
        loop.preview(bp.Pose([3.0, 0.0, 0.0]))
    with pytest.raises(bp.InputError, match="moving goal"):
        loop.preview(bp.PoseGoal(MIDWAY, velocity=[0.1, 0.0, 0.0]))
    with pytest.raises(bp.InputError, match="Preview"):
        loop.execute(MIDWAY)


def test_a_path_on_which_the_mpc_stalls_is_not_offered(loop, monkeypatch):
    monkeypatch.setattr(RtiStep, "solve", lambda *_: False)
    with pytest.raises(bp.PlanningError, match="stalled on 4 different paths"):
        loop.preview(NEAR)


def test_only_the_latest_previews_are_kept(loop):
    previews = [loop.preview(bp.JointGoal(ROBOT.home + 0.003 * step * TURN)) for step in range(1, KEPT + 2)]
    assert [bool(loop.executive.objection(each, loop.now)) for each in previews] == [True] + KEPT * [False]


def test_an_executive_previews_with_the_scene_and_limits_of_your_own_mpc():
    mpc = bp.BoundMPC(ROBOT, SETTINGS)
    mpc.reset(ROBOT.home, bp.Scene([CRATE]))
    mpc.set_limits(replace(SETTINGS.limits, speed_scale=0.1))
    executive = bp.GoalExecutive(ROBOT, SETTINGS, mpc)
    preview = executive.preview(NEAR, 0.0)
    executive.execute(preview, 0.0)
    posture = ROBOT.home
    for now, expected in zip(preview.times, preview.postures, strict=True):
        np.testing.assert_allclose(posture, expected, atol=1e-6)
        executive.step(now)
        posture = mpc.step(now, posture).position_at(now + SETTINGS.mpc.period)
    assert "'crate'" in preview.closest
