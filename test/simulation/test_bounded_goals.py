"""Lines, via poses, approach and retreat, and the choice of posture, judged with Pinocchio and on the real meshes."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import boundplanner_ros as bp
from boundplanner_ros.planning.bounded.itinerary import Place, legs_left
from boundplanner_ros.scene.files import Problem, Waypoint
from support.lines import impossible_line, passes_within, possible_line, strays, tcp_motion
from support.meshes import MeshChecker
from support.motion import motion_fault
from support.scenes import FLOOR, box

START = np.radians([-20, 20, 0, -85, 0, 75, 0])
DOWN = bp.Pose.from_rpy((0.35, 0.5, 0.12), np.radians([180, 0, -120]))


@cache
def checker():
    return MeshChecker(bp.load_robot())


@pytest.fixture(scope="module")
def loop():
    return bp.ClosedLoop(bp.load_robot(), bp.load_settings(overrides={"planner.time_budget": 60}), lagging=True)


def shifted(*shift):
    first = bp.load_robot().tcp_pose(START)
    return bp.Pose(first.position + shift, first.rotation)


def backed_off(pose, metres):
    return pose @ bp.Pose(np.array([0, 0, -metres]))


def arm_motion(loop):
    """The lagging arm's own postures and TCP poses, which must be sound."""
    postures = np.array([cycle.posture for cycle in loop.history.cycles])
    # The filtered arm creeps the last of its way, and the judge takes the end for rest.
    tail = [cycle.posture for cycle in copy.deepcopy(loop.arm).advance(loop.now + 0.3)]
    assert motion_fault(checker(), loop.scene, np.vstack([postures, tail]), loop.dt) == ""
    return postures, tcp_motion(checker(), postures)


def drive(loop, goal, *obstacles, start=START):
    run = loop.run(Problem("test", start, bp.Scene([FLOOR, *obstacles]), (Waypoint(goal),)))
    assert run.status == "reached", run.reason
    return arm_motion(loop)


def refusal(loop, goal, *obstacles, start=START):
    run = loop.run(Problem("test", start, bp.Scene([FLOOR, *obstacles]), (Waypoint(goal),)))
    assert run.status == "failed" and not np.ptp(run.q, axis=0).any()
    return run.reason


def assert_on(poses, corners, tolerance=0.001):
    metres, degrees = strays(poses, corners)
    assert metres <= tolerance and degrees <= max(0.5, np.degrees(2 * tolerance))


def slowest(postures):
    """The least joint speed in rad/s from when the arm is under way until it last is."""
    speeds = np.abs(np.diff(postures, axis=0)).max(axis=1) / 0.01
    under_way = np.flatnonzero(speeds > 0.3)
    return speeds[under_way[0] : under_way[-1]].min()


def run_until(loop, condition):
    while not condition():
        assert loop.now < 20, loop.executive.reason
        loop.step()


@pytest.mark.parametrize("seed", range(3))
def test_a_possible_line_is_followed(loop, seed):
    line = possible_line(checker(), np.random.default_rng(seed))
    _, poses = drive(loop, bp.PoseGoal(line.corners[1], path="line"), line.scene.obstacles["box"], start=line.start)
    assert_on(poses, line.corners)


def test_a_descent_bows_unless_it_is_a_line(loop):
    corners = shifted(0, 0, 0), shifted(0, 0, -0.2)
    assert strays(drive(loop, corners[1])[1], corners)[0] > 0.002
    assert_on(drive(loop, bp.PoseGoal(corners[1], path="line"))[1], corners)
    assert loop.history.paths[0].method == "line"


def test_a_line_that_only_turns_keeps_the_tcp_in_place(loop):
    turned = shifted(0, 0, 0) @ bp.Pose.from_rpy((0, 0, 0), (0.5, 0.3, 0.4))
    _, poses = drive(loop, bp.PoseGoal(turned, path="line"))
    assert np.linalg.norm(poses[:, :3, 3] - turned.position, axis=1).max() < 0.001


def test_a_line_with_a_free_orientation_keeps_the_present_one(loop):
    end = shifted(0, 0.2, 0)
    _, poses = drive(loop, bp.PoseGoal(bp.Pose(end.position), "orientation", path="line"))
    assert_on(poses, (shifted(0, 0, 0), end))


@pytest.mark.parametrize("seed", range(4))
def test_an_impossible_line_never_moves_the_arm(loop, seed):
    line = impossible_line(checker(), np.random.default_rng(seed))
    others = [obstacle for obstacle in line.scene.obstacles.values() if obstacle is not FLOOR]
    assert "cannot follow the line" in refusal(
        loop, bp.PoseGoal(line.corners[1], path="line"), *others, start=line.start
    )


def test_a_refusal_names_the_place_and_the_cause(loop):
    wall = box("wall", (0.3, 0.01, 0.2), shifted(0, 0.25, 0).position)
    reason = refusal(loop, bp.PoseGoal(shifted(0, 0.45, 0), path="line"), wall)
    assert "of its 450 mm" in reason and "'wall'" in reason and "by a free move" in reason
    assert 100 < int(reason.partition("beyond ")[2].split()[0]) < 245
    assert "end of its reach" in refusal(loop, bp.PoseGoal(shifted(0.8, 0, 0), path="line"))
    folded = refusal(loop, bp.PoseGoal(shifted(-0.45, 0.15, 0), path="line"))
    assert "lbr_A4 reaches its limit" in folded
    tipped = shifted(0, 0.2, 0) @ bp.Pose.from_rpy((0, 0, 0), (0.5, 0, 0))
    assert "tilt limit" in refusal(loop, bp.PoseGoal(tipped, max_tilt=0.2, path="line"))


def test_a_wider_tolerance_makes_a_polyline_quicker(loop):
    corners = shifted(0, 0, 0), shifted(0, 0.3, 0), shifted(0, 0.3, -0.2), shifted(0, 0, -0.2)
    samples = {}
    for tolerance in (0.002, 0.05):
        _, poses = drive(loop, bp.PoseGoal(corners[-1], path="line", via=corners[1:-1], tolerance=tolerance))
        assert_on(poses, corners, tolerance)
        assert max(passes_within(poses, corner.position) for corner in corners) <= tolerance
        samples[tolerance] = len(poses)
    assert samples[0.05] < 0.85 * samples[0.002]


def test_a_polyline_that_comes_back_on_itself_is_gone_all_the_way(loop):
    corners = shifted(0, 0, 0), shifted(0, 0, -0.15), shifted(0, 0, 0)
    _, poses = drive(loop, bp.PoseGoal(corners[-1], path="line", via=corners[1:2]))
    assert_on(poses, corners)
    assert passes_within(poses, corners[1].position) <= 0.001


def test_an_obstacle_inside_a_corner_is_not_cut_into(loop):
    corners = shifted(0, 0, -0.25), shifted(0, 0, 0), shifted(0, 0.3, 0)
    start = bp.Planner(loop.robot).goal_postures(corners[0], bp.Scene(), START)[0]
    post = box("post", (0.3, 0.2, 0.3), shifted(0, 0.2, -0.165).position)
    _, poses = drive(loop, bp.PoseGoal(corners[-1], path="line", via=corners[1:2], tolerance=0.1), post, start=start)
    assert_on(poses, corners, 0.1)


def test_free_moves_pass_their_via_poses_without_a_stop(loop):
    via = shifted(0.05, 0.2, 0.15), shifted(0, 0.45, 0.1)
    postures, poses = drive(loop, bp.PoseGoal(DOWN, via=via))
    assert max(passes_within(poses, pose.position) for pose in via) <= 0.001
    assert slowest(postures) > 0.05


def test_a_pick_is_one_motion_that_leaves_and_arrives_along_the_tool(loop):
    wall = box("wall", (0.5, 0.02, 0.45), (0.6, 0.15, 0.225))
    postures, poses = drive(loop, bp.PoseGoal(DOWN, approach=0.1, retreat=0.08), wall)
    first = shifted(0, 0, 0)
    for pose, metres, motion in ((first, 0.08, poses), (DOWN, 0.1, poses[::-1])):
        out = np.argmax(np.linalg.norm(motion[:, :3, 3] - pose.position, axis=1) > metres - 0.001)
        assert_on(motion[:out], (pose, backed_off(pose, metres)))
    assert slowest(postures) > 0.05
    assert len(loop.history.paths) == 1


def test_the_free_move_ends_in_a_posture_from_which_the_approach_is_possible(loop):
    planner, start = bp.Planner(loop.robot), np.radians([120, 20, 0, -85, 0, 75, 0])
    goal = bp.Pose.from_rpy((-0.6, -0.6, 0.5), (np.pi / 2, 0, 0))
    nearest = planner.plan(backed_off(goal, 0.7), bp.Scene([FLOOR]), start).postures[-1]
    with pytest.raises(bp.PlanningError, match=r"lbr_A1 reaches its limit\. The goal itself can be reached"):
        planner.plan(bp.PoseGoal(goal, path="line"), bp.Scene([FLOOR]), nearest)
    path = planner.plan(bp.PoseGoal(goal, approach=0.7), bp.Scene([FLOOR]), start)
    on_line = path.set_indices == len(path.sets) - 1
    assert_on(tcp_motion(checker(), path.postures[1:][on_line]), (backed_off(goal, 0.7), goal), 1e-4)


def test_a_retreat_lifts_the_tool_out_of_the_margin(loop):
    table = box("table", (0.3, 0.3, 0.1), shifted(0, 0, -0.052).position)
    _, poses = drive(loop, bp.PoseGoal(shifted(0, 0.3, 0.05), retreat=0.05), table)
    lifted = np.argmax(poses[:, 2, 3] > shifted(0, 0, 0.049).position[2])
    assert_on(poses[:lifted], (shifted(0, 0, 0), shifted(0, 0, 0.05)))


def test_a_line_keeps_a_speed_cap(loop):
    loop = bp.ClosedLoop(loop.robot, bp.load_settings(overrides={"limits.tcp_speed": 0.15}), lagging=True)
    _, poses = drive(loop, bp.PoseGoal(shifted(0, 0.2, 0), path="line"))
    assert_on(poses, (shifted(0, 0, 0), shifted(0, 0.2, 0)))
    assert 0.12 < np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).max() / loop.dt <= 0.15


def test_a_blocked_line_waits_and_goes_on_with_no_detour_and_no_corner_twice(loop):
    corners = shifted(0, 0, 0), shifted(0, 0, 0.1), shifted(0, 0.55, 0.1)
    loop.reset(START, bp.Scene([FLOOR]))
    handle = loop.set_goal(bp.PoseGoal(corners[-1], path="line", via=corners[1:2]))
    run_until(loop, lambda: loop.robot.tcp_pose(loop.posture).position[1] > corners[1].position[1] + 0.03)
    loop.scene = bp.Scene([FLOOR, box("hand", (0.1, 0.02, 0.1), shifted(0, 0.5, 0.1).position)])
    run_until(loop, lambda: handle.state is bp.GoalState.WAITING and loop.at_rest)
    assert "'hand'" in handle.reason
    loop.scene = bp.Scene([FLOOR])
    run_until(loop, lambda: not loop.busy)
    assert handle.state is bp.GoalState.REACHED
    _, poses = arm_motion(loop)
    assert_on(poses, corners)
    assert (np.maximum.accumulate(poses[:, 1, 3]) - poses[:, 1, 3]).max() < 0.002


@pytest.mark.parametrize("delay", [0.3, 0.7])
def test_a_stop_keeps_to_the_line(loop, delay):
    corners = shifted(0, 0, 0), shifted(0, 0.6, 0.1)
    loop.reset(START, bp.Scene([FLOOR]))
    loop.set_goal(bp.PoseGoal(corners[1], path="line"))
    run_until(loop, lambda: loop.now >= delay)
    loop.executive.cancel("test")
    run_until(loop, lambda: loop.controller.is_at_rest(loop.now))
    assert loop.controller.delivery.rest_time < delay + 0.65
    assert_on(arm_motion(loop)[1], corners)


def test_a_line_that_is_sent_in_mid_motion_starts_where_the_arm_can_stop(loop):
    loop.reset(START, bp.Scene([FLOOR]))
    loop.set_goal(DOWN)
    run_until(loop, lambda: loop.now >= 0.4)
    handle = loop.set_goal(bp.PoseGoal(shifted(0, 0, 0.15), path="line"))
    run_until(loop, lambda: not loop.busy)
    assert handle.state is bp.GoalState.REACHED, handle.reason
    corners = [bp.Pose.from_matrix(matrix) for matrix in handle.path.via_poses[-2:]]
    _, poses = arm_motion(loop)
    assert_on(poses[np.linalg.norm(poses[:, :3, 3] - corners[0].position, axis=1).argmin() + 5 :], corners)


def test_a_cycle_repeats_its_postures_from_the_second_time_on(loop):
    loop.reset(START, bp.Scene([FLOOR]))
    postures = []
    for goal in 3 * (DOWN, bp.Pose.from_rpy((0.65, 0.1, 0.7), np.radians([0, 110, 0])), shifted(0, -0.1, 0)):
        handle = loop.set_goal(goal)
        while loop.busy:
            loop.step()
        assert handle.state is bp.GoalState.REACHED
        postures.append(loop.posture)
    assert np.degrees(np.abs(np.subtract(postures[3:6], postures[6:])).max()) < 0.05


@pytest.mark.parametrize("path", ["free", "line"])
@pytest.mark.parametrize("degrees", [-40, 25])
def test_the_elbow_ends_at_the_angle_that_the_goal_names(loop, degrees, path):
    goal = bp.PoseGoal(shifted(0, 0.25, 0), path=path, elbow=np.radians(degrees))
    frames = checker().frames(bp.Planner(loop.robot).plan(goal, bp.Scene(), START).postures[-1])[0]
    shoulder, tcp = np.array([0, 0, 0.36]), frames[-1] @ checker().tcp
    elbow, wrist = shoulder + 0.42 * frames[3, :3, 2], tcp[:3, 3] - (0.171 + 0.126) * tcp[:3, 2]
    line = (wrist - shoulder) / np.linalg.norm(wrist - shoulder)
    level = np.cross(line, [0, 0, 1])
    angle = np.arctan2(level @ (elbow - shoulder), np.cross(level, line) @ (elbow - shoulder))
    assert np.degrees(angle) == pytest.approx(degrees, abs=0.1)


def test_an_elbow_angle_that_cannot_be_had_is_refused(loop):
    assert "with the elbow at 180°" in refusal(loop, bp.PoseGoal(DOWN, elbow=np.pi))


def test_the_preferred_posture_is_taken_if_it_is_clear_and_else_another(loop):
    wanted = np.radians([70, 50, -60, -70, 45, 70, -30])
    goal = bp.PoseGoal(loop.robot.tcp_pose(wanted), posture=wanted)
    planner = bp.Planner(loop.robot)
    np.testing.assert_allclose(planner.plan(goal, bp.Scene(), START).postures[-1], wanted, atol=1e-4)
    in_the_way = bp.Scene([box("post", (0.05, 0.05, 0.05), checker().frames(wanted)[0, 4, :3, 3])])
    end = planner.plan(goal, in_the_way, START).postures[-1]
    assert checker().clearance(end, in_the_way) > 0.005
    assert loop.robot.tcp_pose(end).distance_to(goal.pose)[0] < 1e-5
    with pytest.raises(bp.InputError, match="preferred posture"):
        planner.plan(replace(goal, posture=[0, 0]), bp.Scene(), START)


def test_a_free_move_there_and_back_passes_its_via_pose(loop):
    via = shifted(0, 0.3, 0)
    assert passes_within(drive(loop, bp.PoseGoal(shifted(0, 0, 0), via=[via]))[1], via.position) <= 0.001


def test_a_dab_of_millimetres_is_not_reached_before_it_is_made(loop):
    via = shifted(0, 0.004, 0)
    assert passes_within(drive(loop, bp.PoseGoal(shifted(0, 0, 0), path="line", via=[via]))[1], via.position) <= 0.001


def test_a_line_that_is_blocked_just_before_a_hairpin_does_not_skip_it(loop):
    via = shifted(0, 0, -0.2)
    loop.reset(START, bp.Scene([FLOOR]))
    loop.set_limits(replace(loop.settings.limits, speed_scale=0.2))
    handle = loop.set_goal(bp.PoseGoal(shifted(0, 0, 0), path="line", via=[via]))
    run_until(loop, lambda: loop.robot.tcp_pose(loop.posture).position[2] < via.position[2] + 0.07)
    loop.scene = bp.Scene([FLOOR, box("hand", (0.1, 0.1, 0.02), via.position)])
    run_until(loop, lambda: handle.state is not bp.GoalState.ACTIVE and loop.at_rest)
    loop.scene = bp.Scene([FLOOR])
    run_until(loop, lambda: not loop.busy)
    assert handle.state is bp.GoalState.REACHED
    for _ in range(30):  # The filter's last microns.
        loop.step()
    assert passes_within(arm_motion(loop)[1], via.position) <= 0.001


@pytest.mark.parametrize("side", [-1, 1])
def test_only_the_path_parameter_says_on_which_side_of_a_hairpin_the_arm_is(loop, side):
    goal = bp.PoseGoal(shifted(0, 0, 0), path="line", via=[shifted(0, 0, -0.2)])
    path = bp.Planner(loop.robot).plan(goal, bp.Scene([FLOOR]), START)
    corner = np.searchsorted(path.set_indices, 1)
    posture = path.postures[corner - 3 * side : corner - 3 * side + 2].mean(axis=0)
    place = Place(path, path.progress[corner] + side * 1e-4)
    assert len(legs_left(goal, place, posture[None], loop.robot.tcp_pose(posture))) == (2 if side < 0 else 1)
